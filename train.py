"""Train a policy with PPO: the same as `speedgym train`. Try `python train.py --help`."""

import sys

from speedgym.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
