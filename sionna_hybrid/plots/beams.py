"""Pictures of where a precoder sends its power."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_hybrid.adapters.precision import precision_of
from sionna_hybrid.functions.beams import beam_pattern, elements_of, known_angles, known_orientation
from sionna_hybrid.numerics.checks import check_positive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An array that is D wavelengths wide has lobes about 1 / D radians wide.
_POINTS_PER_LOBE = {"cut": 16, "map": 4}
_MIN_POINTS_PER_DEGREE = {"cut": 4, "map": 1}
_GAIN_LABEL = "Gain (dB over an isotropic antenna)"
# More entries than this would hide the pattern.
_MAX_LEGEND = 8


def plot_beam_pattern(
    f: Any,
    array: Any = None,
    *,
    zenith: float | None = None,
    user_azimuth: Any = None,
    user_zenith: Any = math.pi / 2,
    orientation: Any = (0.0, 0.0, 0.0),
    dynamic_range_db: float = 30.0,
    ax: "Axes | None" = None,
    precision: str | None = None,
) -> "Axes":
    """Draws `beam_pattern` in front of the array, and all around it if a user is behind.

    An array of one row gets a cut over the azimuth, with a line for each column of `f`. Any
    other gets a map of their sum over both angles. Arguments are in radians, the axes in degrees.

    Args:
        f: one precoder `[Nt, Ns]`, or a batch of one.
        array, orientation, precision: as in `beam_pattern`.
        zenith: draw the cut at this angle, whatever the array.
        user_azimuth, user_zenith: directions to mark, such as a channel's `aod` and `zod`.
        dynamic_range_db: how far below the peak the picture reaches.
        ax: Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    f = precision_of(precision).complex("f", f, "num_tx_ant, num_streams")
    if math.prod(f.shape[:-2]) != 1:
        raise ValueError(f"`f` has shape {f.shape}, but must be one precoder, such as `f[0]`.")
    f = f[(0,) * (f.shape.rank - 2) + (...,)]
    if not f.numpy().any():
        raise ValueError("`f` is zero, and so has no pattern in dB.")
    depth = check_positive("dynamic_range_db", dynamic_range_db)
    if zenith is not None and known_angles("zenith", zenith).size != 1:
        raise ValueError(f"`zenith` must be one angle, but is {zenith!r}.")
    bearing = math.degrees(known_orientation(orientation)[0])
    users = _users(user_azimuth, user_zenith, bearing)
    extent = np.ptp(elements_of(array, f)[0].positions, axis=0)
    kind = "map" if zenith is None and extent[2] > 0 else "cut"

    density = math.ceil(_POINTS_PER_LOBE[kind] * math.radians(extent.max()))
    density = max(density, _MIN_POINTS_PER_DEGREE[kind])
    reach = 180 if (np.abs(users[0] - bearing) > 90).any() else 90
    azimuths = bearing + np.linspace(-reach, reach, 2 * reach * density + 1)
    if kind == "map":
        zeniths = np.linspace(0, 180, 180 * density + 1)[:, None]
    else:
        zeniths = np.degrees(np.ravel(math.pi / 2 if zenith is None else zenith))
    gain = beam_pattern(
        f,
        np.radians(azimuths),
        np.radians(zeniths),
        array=array,
        orientation=orientation,
        precision=precision,
    ).numpy()

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    if kind == "map":
        _draw_map(ax, azimuths, zeniths[:, 0], _decibels(gain.sum(-1), depth), depth, users)
    else:
        _draw_cut(ax, azimuths, _decibels(gain, depth), depth, users)
        ax.set_title(f"Zenith angle {zeniths[0]:.4g}°")
    ax.set(xlabel="Azimuth (degrees)", xlim=(azimuths[0], azimuths[-1]))
    ax.locator_params(axis="x", steps=[1, 3, 6, 10])
    return ax


def _users(azimuth: Any, zenith: Any, bearing: float) -> np.ndarray:
    """Azimuths within 180 degrees of `bearing`, and zenith angles from 0 to 180: `[2, users]`."""
    if azimuth is None:
        return np.zeros((2, 0))
    azimuth = np.degrees(known_angles("user_azimuth", azimuth)).ravel()
    zenith = np.degrees(known_angles("user_zenith", zenith)).ravel() % 360
    if zenith.size not in (1, azimuth.size):
        raise ValueError(
            f"`user_zenith` holds {zenith.size} angles, but must hold 1 or the {azimuth.size} of "
            "`user_azimuth`."
        )
    # A ray that has spread past a pole comes down on the other side.
    azimuth = azimuth + 180 * (zenith > 180)
    zenith = np.broadcast_to(np.minimum(zenith, 360 - zenith), azimuth.shape)
    return np.stack([bearing + (azimuth - bearing + 180) % 360 - 180, zenith])


def _decibels(gain: np.ndarray, depth: float) -> np.ndarray:
    """`gain` in dB, with its nulls raised to just below the picture."""
    floor = max(float(gain.max()), np.finfo(gain.dtype).tiny.item()) * 10 ** (-(depth + 1) / 10)
    return 10 * np.log10(np.maximum(gain.astype(float), floor))


def _draw_cut(
    ax: "Axes", azimuths: np.ndarray, gain_db: np.ndarray, depth: float, users: np.ndarray
) -> None:
    for number, column in enumerate(gain_db.T, 1):
        ax.plot(azimuths, column, label=f"Beam {number}" if number <= _MAX_LEGEND else None)
    for number, azimuth in enumerate(users[0]):
        ax.axvline(azimuth, color="black", linestyle=":", label=None if number else "User")
    ax.set(ylabel=_GAIN_LABEL, ylim=(gain_db.max() - depth, gain_db.max() + depth / 15))
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_map(
    ax: "Axes",
    azimuths: np.ndarray,
    zeniths: np.ndarray,
    gain_db: np.ndarray,
    depth: float,
    users: np.ndarray,
) -> None:
    mesh = ax.pcolormesh(azimuths, zeniths, gain_db, vmin=gain_db.max() - depth, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_GAIN_LABEL)
    if users.size:
        ax.plot(*users, "x", color="red", label="User")
        ax.legend(loc="upper right")
    ax.set(ylabel="Zenith angle (degrees)", ylim=(180, 0), yticks=range(0, 181, 30))
