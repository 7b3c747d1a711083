"""Whether a resource grid, a stream management and the tensors of a call fit together."""

import tensorflow as tf
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from sionna_hybrid.calls.inputs import check_size

_H_AXES = "[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]"
_X_AXES = "[batch, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size]"


def streams_per_link(grid: ResourceGrid, streams: StreamManagement) -> int:
    """The streams that a transmitter sends to each of its receivers."""
    for name, value, kind in [
        ("resource_grid", grid, ResourceGrid),
        ("stream_management", streams, StreamManagement),
    ]:
        if not isinstance(value, kind):
            raise ValueError(f"`{name}` must be a Sionna {kind.__name__}, but is {value!r}.")
    if grid.num_effective_subcarriers < 1:
        raise ValueError("`resource_grid` must have an effective subcarrier, but all are nulled.")
    count, num_receivers = streams.num_streams_per_tx, int(streams.num_rx_per_tx)
    if not 0 < num_receivers <= count or count % num_receivers:
        raise ValueError(
            f"`stream_management` has `num_streams_per_tx` = {count}, which must divide evenly "
            f"among the {num_receivers} receivers of each transmitter."
        )
    return count // num_receivers


def checked_channel(h: tf.Tensor, grid: ResourceGrid, streams: StreamManagement) -> tf.Tensor:
    """`h`, with all sizes but the batch's known."""
    if h.shape.rank != 7:
        raise ValueError(f"`h` must have shape {_H_AXES}, but has shape {h.shape}.")
    sizes = {
        1: (streams.num_rx, "the receivers of `stream_management`, a StreamManagement"),
        3: (streams.num_tx, "the transmitters of `stream_management`, a StreamManagement"),
        6: (grid.fft_size, "the `fft_size` of `resource_grid`, nulled subcarriers included"),
    }
    if h.shape[5] != 1:
        sizes[5] = (grid.num_ofdm_symbols, "the `num_ofdm_symbols` of `resource_grid`, or 1")
    h = _with_sizes("h", h, sizes)
    if not h.shape[2] or not h.shape[4]:
        raise ValueError(
            f"`h` has shape {h.shape}, but its `num_rx_ant` and `num_tx_ant` (axes 2 and 4) must "
            "be known and above 0. In a graph, `tf.ensure_shape` can state them."
        )
    if h.shape[2] < streams.num_streams_per_tx // streams.num_rx_per_tx:
        raise ValueError(
            f"`stream_management`, a StreamManagement, sends each receiver "
            f"{streams.num_streams_per_tx // streams.num_rx_per_tx} streams, but `h` has only "
            f"`num_rx_ant` = {h.shape[2]} antennas to receive them."
        )
    return h


def checked_symbols(x: tf.Tensor, h: tf.Tensor, streams: StreamManagement) -> tf.Tensor:
    """`x`, if it fits the checked channel `h`."""
    if x.shape.rank != 5:
        raise ValueError(f"`x` must have shape {_X_AXES}, but has shape {x.shape}.")
    sizes = {
        1: (streams.num_tx, "the transmitters of `stream_management`"),
        2: (streams.num_streams_per_tx, "the `num_streams_per_tx` of `stream_management`"),
        4: (h.shape[6], "the `fft_size` of `resource_grid`"),
    }
    if h.shape[5] != 1:
        sizes[3] = (h.shape[5], "the `num_ofdm_symbols` of `resource_grid`")
    if h.shape[0] not in (None, 1) and x.shape[0] not in (None, 1):
        sizes[0] = (h.shape[0], "the batch size of `h`")
    return _with_sizes("x", x, sizes)


def _with_sizes(name: str, tensor: tf.Tensor, sizes: dict[int, tuple[int, str]]) -> tf.Tensor:
    """Sionna's blocks lose static sizes in graphs, so those are stated, and checked when run."""
    shape = tensor.shape.as_list()
    for axis, (size, meaning) in sizes.items():
        if shape[axis] is not None:
            check_size(name, tensor, axis, size, meaning)
        shape[axis] = size
    return tf.ensure_shape(tensor, shape)
