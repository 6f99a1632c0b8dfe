"""The former home of `dansf_audio.reports.metrics`."""

from dansf_audio.reports.metrics import score, si_sdr_db

__all__ = ["score", "si_sdr_db"]
