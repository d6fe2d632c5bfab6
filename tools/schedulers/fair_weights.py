"""An example scheduler process that answers with weights: proportional fair, from the one array that it needs.

nomaran run uma --scheduler-command "python tools/schedulers/fair_weights.py"
python tools/schedulers/fair_weights.py tcp://127.0.0.1:5555
"""

import sys

import numpy as np

from protocols import Request, serve


def fair_weights(request: Request) -> np.ndarray:
    return 1 / request.mean_sent_bps


if __name__ == "__main__":
    serve(fair_weights, sys.argv[1] if len(sys.argv) > 1 else None, wants=["mean_sent_bps"])
