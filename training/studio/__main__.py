"""Train the post-filter, and keep its weights in WORK/weights.onnx. Run it again to resume."""

import argparse
import sys
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from dansf_audio.errors import UserError
from training.studio.rounds import N_DECAY_ROUNDS, N_ROUNDS, train


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m training.studio", description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder training; see docs/model.md")
    parser.add_argument("work", type=Path, help="for 8 GB of takes, the checkpoint and the weights")
    parser.add_argument("--seed", type=int, default=0, help="with --start, choose a new one")
    parser.add_argument("--rounds", type=int, default=N_ROUNDS, help="each takes a minute or two")
    parser.add_argument(
        "--decay",
        type=int,
        default=N_DECAY_ROUNDS,
        help="the learning rate falls to zero over this many last rounds",
    )
    parser.add_argument("--start", type=Path, help="a weights.onnx to go on from")
    arguments = parser.parse_args()
    if arguments.rounds < 1 or min(arguments.decay, arguments.seed) < 0:
        parser.error("--rounds must be 1 or more, and --decay and --seed 0 or more")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        with threadpool_limits(1):
            weights = train(
                data=arguments.data,
                work=arguments.work,
                seed=arguments.seed,
                n_rounds=arguments.rounds,
                n_decay=arguments.decay,
                start=arguments.start,
            )
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(f"weights: {weights}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
