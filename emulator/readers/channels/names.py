"""The usual names of a channel's axes and units, in the form that `emulator.readers.text.words.key_of` gives."""

from emulator.readers.text.words import USER_NAMES

_FREQUENCIES = [name + unit for name in ("frequency", "freq", "f") for unit in ("", "hz", "mhz", "ghz")]
AXIS_NAMES = {
    "tti": ("tti", "sample", "snapshot", "slot", "subframe", "frame", "step", "timestep", "drop"),
    "user": (*USER_NAMES, "rx", "receiver", "uid"),
    "subcarrier": ("subcarrier", "sc", "rb", "prb", "subband", "tone", *_FREQUENCIES),
    "rrh": ("rrh", "rru", "ru", "trp", "ap", "bs", "gnb", "enb", "cell", "site", "antenna", "tx"),
}
UNIT_NAMES = {
    "gain": ("gain", "gains", "powergain", "channelgain", "pathgain", "gainlinear", "gainlin", "lineargain"),
    "db": ("gaindb", "gainsdb", "powergaindb", "channelgaindb", "pathgaindb"),
    "loss-db": ("lossdb", "pathlossdb", "pldb", "couplinglossdb", "attenuationdb"),
    "amplitude": ("amplitude", "magnitude", "abs"),
    "sinr-db": ("sinrdb", "snrdb"),
    "cqi": ("cqi",),
    "rsrp-dbm": ("rsrpdbm",),
}
