"""Run experiments from a checkout. See `python run.py --help`."""

from dprobgd.experiments.app import main

if __name__ == "__main__":
    main()
