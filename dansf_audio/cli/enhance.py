"""`dansf-audio enhance`."""

from dansf_audio.cli.options import Processing, with_processing


@with_processing()
def enhance(inputs: list[str], processing: Processing) -> None:
    """Make the speech in recordings clearer."""
    print(processing.settings(), processing.layout(6, "x"))
