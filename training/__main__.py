"""python -m training DATA WORK: record scenes and fit the network. Run it again to resume."""

import argparse
import sys
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from dansf_audio.errors import UserError
from training.rounds import train
from training.schedule import N_ROUNDS, plan_rounds


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder training; see docs/model.md")
    parser.add_argument("work", type=Path, help="for recorded scenes, checkpoints and weights")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=N_ROUNDS, help="each takes some minutes")
    parser.add_argument("--start", type=Path, help="a file of weights to go on from")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        with threadpool_limits(1):
            rounds = plan_rounds(arguments.rounds, trained=arguments.start is not None)
            last = train(arguments.data, arguments.work, arguments.seed, rounds, arguments.start)
            print(f"weights: {last}")
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
