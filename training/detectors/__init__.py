"""The training of the two small detectors: of the wearer's voice, and of warning sounds."""
