"""Reading channels from MATLAB, NumPy, HDF5, PyTorch and CSV files."""

from .errors import ChannelFileError
from .loading import ChannelFile, load_channels, read_channels

__all__ = ["ChannelFile", "ChannelFileError", "load_channels", "read_channels"]
