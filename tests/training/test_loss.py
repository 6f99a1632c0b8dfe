import pytest

from dansf_audio.dsp.framing import N_BANDS

torch = pytest.importorskip("torch", reason="needs torch, which only training uses")


@pytest.mark.parametrize("low_delay", [False, True])
def test_every_term_prefers_the_mask_that_follows_the_speech(low_delay):
    from training.loss import TERM_WEIGHTS, Loss

    torch.manual_seed(0)
    speaking = (torch.rand(12, 2, 5) > 0.5).repeat_interleave(8, 0)
    speaking = speaking.repeat_interleave(N_BANDS // 5, 2).float()
    geometry = torch.zeros(9, *speaking.shape)
    geometry[0] = geometry[1] = speaking  # the filter passes all of the speech
    geometry[3] = 2 * torch.rand_like(speaking) * (1 - speaking)  # and noise in its gaps
    right = (8 * speaking - 4).expand(3, -1, -1, -1)
    following, passing, opposing = (
        Loss(low_delay)(logits, speaking, geometry) for logits in (right, right.abs(), -right)
    )
    for name in TERM_WEIGHTS:
        assert following[name] < passing[name] < opposing[name], name
