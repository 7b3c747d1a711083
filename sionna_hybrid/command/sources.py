"""The channels that `compare` runs on, and the options that each kind has no use for."""

import argparse
import os
from pathlib import Path
from typing import Any, NamedTuple

from sionna_hybrid.command import problem
from sionna_hybrid.command.options.compare import DEFAULT_NUM_SUBCARRIERS
from sionna_hybrid.files.text import one_line
from sionna_hybrid.functions.codebook import dft_codebook
from sionna_hybrid.layers.channels.cdl import CDL_MODELS, CdlChannel, panel_shape
from sionna_hybrid.layers.channels.mmwave import MmWaveChannel
from sionna_hybrid.methods import methods_where

_FILE_OPTIONS = tuple(x for x in (*problem.READING_OPTIONS, "normalize") if x != "frequencies")
_ARRAY_OPTIONS = ("tx_antennas", "rx_antennas")
_MMWAVE_OPTIONS = ("paths", "carrier_frequency", "subcarriers", "delay_spread", "distances")


class Source(NamedTuple):
    channel: Any
    shape: tuple[int, ...]  # of one channel
    name: str
    frequencies: Any = None
    dictionary: Any = None  # the transmit array's beams, if it is not a linear one


def open_source(arguments: argparse.Namespace) -> Source:
    model = arguments.channel.lower()
    if model not in ("mmwave", *CDL_MODELS):
        return _from_file(arguments)
    is_cdl = model in CDL_MODELS
    unused = _FILE_OPTIONS + (*_MMWAVE_OPTIONS, "frequencies", "bandwidth") * is_cdl
    refuse_unused(arguments, unused, f"--channel {model}")
    num_rx_ant = (arguments.streams or 1) if arguments.users else 16 if is_cdl else 64
    shape = (arguments.rx_antennas or num_rx_ant, arguments.tx_antennas or 64)
    if is_cdl:
        channel = CdlChannel(model, *shape, arguments.precision)
        return Source(channel, shape, model.upper(), dictionary=_beams(arguments, shape[1]))
    return _mmwave(arguments, shape)


def refuse_unused(arguments: argparse.Namespace, names: tuple[str, ...], cause: str) -> None:
    for name in names:
        if getattr(arguments, name) not in (None, False):
            raise ValueError(f"--{name.replace('_', '-')} has no meaning with {cause}.")


def _beams(arguments: argparse.Namespace, num_tx_ant: int) -> Any:
    """A CDL panel's, if a scheme needs them. Sionna numbers its antennas column by column."""
    is_needed = any(x.method in methods_where(dictionary=True) for x in arguments.schemes or [])
    return dft_codebook(panel_shape(num_tx_ant)[::-1]) if is_needed else None


def _from_file(arguments: argparse.Namespace) -> Source:
    if not os.path.lexists(os.path.expanduser(arguments.channel)):
        raise ValueError(
            f"--channel {arguments.channel} is neither a file nor one of mmwave, "
            f"{', '.join(CDL_MODELS)}."
        )
    refuse_unused(arguments, _ARRAY_OPTIONS + _MMWAVE_OPTIONS, "a file of channels")
    h = problem.read_file(arguments.channel, arguments)[0].h
    variable = f" ({arguments.variable})" if arguments.variable else ""
    name = one_line(Path(arguments.channel).name + variable)
    return Source(h, h.shape[1:], name, problem.frequencies_of(arguments, h.shape[1:]))


def _mmwave(arguments: argparse.Namespace, shape: tuple[int, int]) -> Source:
    if arguments.bandwidth is None:
        refuse_unused(arguments, ("subcarriers",), "no --bandwidth")
    count, paths = arguments.subcarriers or DEFAULT_NUM_SUBCARRIERS, arguments.paths or 6
    channel = MmWaveChannel(
        *shape,
        paths,
        carrier_frequency=arguments.carrier_frequency,
        frequencies=problem.frequencies_of(arguments, (count, *shape)),
        delay_spread=arguments.delay_spread or 0.0,
        distances=arguments.distances,
        precision=arguments.precision,
    )
    name, offsets = f"mmWave with {paths} paths", channel.frequencies
    if channel.carrier_frequency:
        name += f" at {channel.carrier_frequency / 1e9:g} GHz"
    if channel.distances:
        name += " from {:g} to {:g} m".format(*channel.distances)
    return Source(channel, shape if offsets is None else (len(offsets), *shape), name, offsets)
