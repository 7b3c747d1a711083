"""What a torch module adds to its layer's time: the figures of docs/speed.md. It needs Sionna 2."""

import time

import numpy as np
import tensorflow as tf
from sionna.phy import config

from sionna_hybrid import torch as sht


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def main():
    config.seed = 1
    for size, streams, bits in [((64, 64), 4, 2), ((64, 64), 4, None), ((4, 16), 2, None)]:
        h = sht.MmWaveChannel(*size, 6)(256)
        module, own = sht.HybridPrecoder(streams, streams, bits), tf.constant(h.numpy())
        design = module._layer.design(own, 100.0)
        times = np.array(
            [
                [
                    seconds(module.design, h, 100.0),
                    seconds(module._layer.design, own, 100.0),
                    seconds(module._run, lambda *_, design=design: design, h, 100.0),
                ]
                for _ in range(60)
            ]
        )
        ratios, (_, layer, crossing) = times[:, 0] / times[:, 1], np.median(times, 0)
        print(
            f"{size}, {bits} bits: the layer takes {1e3 * layer:.0f} ms, the module "
            f"{ratios.mean():.3f} ± {1.96 * ratios.std() / len(ratios) ** 0.5:.3f} of that, and "
            f"the crossing alone {crossing / layer:.2%}"
        )


if __name__ == "__main__":
    main()
