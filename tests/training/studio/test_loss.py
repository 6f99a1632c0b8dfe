import pytest

torch = pytest.importorskip("torch", reason="needs torch, which only training uses")


def test_every_term_grows_with_the_noise():
    from training.studio.loss import TERM_WEIGHTS, loss_terms

    torch.manual_seed(0)
    speech = torch.randn(2, 16_000) * torch.rand(2, 20).repeat_interleave(800, 1)
    noise = torch.randn_like(speech)
    clean, faint, loud = (loss_terms(speech + gain * noise, speech) for gain in (0, 0.1, 1))
    for name in TERM_WEIGHTS:
        assert clean[name] < faint[name] < loud[name], name


def test_silence_has_a_finite_gradient():
    from training.studio.loss import loss_terms, total

    heard = torch.zeros(2, 16_000, requires_grad=True)
    total(loss_terms(heard, torch.zeros(2, 16_000))).backward()
    assert heard.grad.isfinite().all()
