"""Trains the built-in weights of `--regularizer learned`, with the installed Python package.

Usage: scripts/train_prior.py FOLDER

The shipped weights come from the 21 photographs of the GB82 set (Gianni Rosato, CC0).
"""

import sys
from pathlib import Path

import recorrect

WEIGHTS = Path(__file__).resolve().parent.parent / "engine/terms/photographs.prior"

if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    recorrect.train_prior(sys.argv[1], WEIGHTS, steps=1200, seed=0)
