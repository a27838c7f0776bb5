"""pyOMA2's automatic identification of a 125 Hz record, printed as JSON. Needs `pyOMA_2`, in any environment.

python benchmarks/peer_pyoma2.py RECORD.npy
"""

import json
import sys

import numpy as np
from pyoma2.algorithms import SSI
from pyoma2.algorithms.data.run_params import Clustering
from pyoma2.setup import SingleSetup
from scipy import signal

channels = [signal.resample_poly(signal.detrend(channel.astype(float)), 8, 25) for channel in np.load(sys.argv[1]).T]
setup = SingleSetup(np.stack(channels, axis=1), fs=40)
ssi = SSI(name="ssi", method="cov_R", br=20, ordmax=160, step=2)
setup.add_algorithms(ssi)
setup.run_all()
ssi.add_clustering(Clustering(name="auto", quick="hier_avg"))
ssi.run_clustering("auto")
result = ssi.result.clustering_results["auto"]
modes = [
    {
        "frequency_hz": hertz,
        "damping_ratio": damping,
        "shape_real": shape.real.tolist(),
        "shape_imag": shape.imag.tolist(),
    }
    for hertz, damping, shape in zip(result.Fn.tolist(), result.Xi.tolist(), result.Phi.T, strict=True)
]
json.dump({"modes": modes}, sys.stdout)
