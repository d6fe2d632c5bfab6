"""The conditions under which a scenario key has an effect, each with what to say where it does not hold."""

from collections.abc import Callable, Collection
from typing import Literal, NamedTuple

from emulator.world.sites import is_network
from emulator.world.world import cell_of
from nodes.allocators import ALLOCATORS
from nodes.runtime.timeline import Timeline
from scenarios.cell_section import SiteSettings
from scenarios.schema import GroupSettings, Scenario

SchedulerKind = Literal["built-in", "plug-in", "external"]


class Condition(NamedTuple):
    """`holds` looks at a resolved scenario. If `schedulers` is given, the condition holds only with one of those."""

    holds: Callable[[Scenario], object]
    otherwise: str
    schedulers: tuple[SchedulerKind, ...] = ("built-in", "plug-in", "external")


# Where the world comes from

GENERATED = Condition(lambda s: s.channel.file is None, "channel.file gives the channel")
CHANNEL_FILE = Condition(lambda s: s.channel.file, "there is no channel.file to read")
SITES_FILE = Condition(lambda s: s.cell.file, "there is no cell.file to read")
TRAFFIC_FILE = Condition(lambda s: s.traffic.file, "there is no traffic.file to read")
NO_TRAFFIC_FILE = Condition(lambda s: s.traffic.file is None, "traffic.file gives the packets")
MOBILITY_FILE = Condition(lambda s: s.mobility.file, "there is no mobility.file to read")
NO_MOBILITY_FILE = Condition(lambda s: s.mobility.file is None, "mobility.file gives the users and their movement")
# A drive test's channel file holds places too.
FILE_OF_PLACES = Condition(lambda s: s.mobility.file or s.channel.file, MOBILITY_FILE.otherwise)


# The layout


def _sites(scenario: Scenario) -> tuple[SiteSettings, ...]:
    return scenario.cell.sites or (SiteSettings(),)


def _sites_with_sectors(scenario: Scenario) -> list[SiteSettings]:
    if scenario.cell.layout == "cell":
        return []
    return [site for site in _sites(scenario) if site.sector_count(scenario.cell)]


def _some_site_leaves(*keys: str) -> Condition:
    return Condition(
        lambda s: any(all(getattr(site, key) is None for key in keys) for site in _sites(s)),
        "every listed site has its own",
    )


ONE_CELL = Condition(lambda s: s.cell.layout == "cell", "a network's sites are listed as [[cell.sites]]")
SITES = Condition(
    lambda s: s.cell.layout != "cell",
    "the single cell has isotropic RRHs. For a site with sectors, give --set cell.rings=0",
)
NOT_LISTED = Condition(lambda s: s.cell.layout != "listed", "the listed sites set the layout and its frame")
NO_HALL = Condition(lambda s: s.cell.layout != "hall", "cell.hall_m places the sites")
GRID = Condition(lambda s: s.cell.layout != "cell", "neither cell.rings nor cell.hall_m is set")
NO_GRID = Condition(lambda s: s.cell.layout in ("cell", "listed"), "cell.rings or cell.hall_m sets the area")
SECTORS = Condition(_sites_with_sectors, "the antennas are isotropic; see cell.sectors")
COLUMNS = Condition(
    lambda s: any((site.elements or s.cell.elements) > 1 for site in _sites_with_sectors(s)),
    "an electrical tilt needs cell.elements of 2 or more",
)
HEIGHTS = Condition(
    lambda s: s.channel.model != "log-distance" or _sites_with_sectors(s) or s.cell.antennas > 1,
    "with isotropic antennas, log-distance path loss takes the distance over the ground",
)
COMMON_HEIGHT = _some_site_leaves("height_m")
COMMON_SECTORS = _some_site_leaves("sectors", "azimuth_deg")
COMMON_TILT = _some_site_leaves("tilt_deg")
COMMON_ELEMENTS = _some_site_leaves("elements")
COUNT_BY_RRH = Condition(lambda s: s.users.count == (s.cell.users_per_rrh or 0) * s.cell.rrhs, "users.count is given")
SEVERAL_RRHS = Condition(lambda s: s.cell.rrhs > 1, "there is one RRH")


# Users and their movement


def _groups(scenario: Scenario) -> list[GroupSettings]:
    """Those that hold a user. The users of no group are one that sets nothing."""
    groups = [group for group in scenario.users.groups if group.count]
    has_others = sum(group.count for group in groups) < scenario.users.count
    return [*groups, GroupSettings()] if has_others else groups


def some_user_takes(key: str) -> Condition:
    """For a key of `[users]` that groups may overrule."""
    return Condition(
        lambda s: any(getattr(group, key) is None for group in _groups(s)), "every user's group has its own"
    )


def traffic_is(models: Collection[str], key: str, of_group: bool = False) -> Condition:
    """Some user has one of these traffic models, and takes the key from `[users]` or, if `of_group`, from its group."""

    def holds(scenario: Scenario) -> bool:
        takers = (group for group in _groups(scenario) if (getattr(group, key) is not None) == of_group)
        return any((group.traffic or scenario.users.traffic) in models for group in takers)

    return Condition(holds, f"no user that it applies to has {' or '.join(models)} traffic; see users.traffic")


def _moves_by_model(scenario: Scenario) -> bool:
    return scenario.mobility.file is None and scenario.mobility.model in ("random-waypoint", "gauss-markov")


MOVEMENT = Condition(
    lambda s: s.channel.fill == "fade" if s.channel.file else _moves_by_model(s),
    'users move at a set speed only under the models "random-waypoint" and "gauss-markov", or channel.fill = "fade"',
)
# Over a channel file, "drop" still tells the UEs that each TTI is new.
GENERATED_OR_DROPS = Condition(lambda s: s.channel.file is None or s.mobility.model == "drop", GENERATED.otherwise)
WAYPOINTS = Condition(lambda s: s.mobility.model == "random-waypoint", 'mobility.model is not "random-waypoint"')
GAUSS_MARKOV = Condition(lambda s: s.mobility.model == "gauss-markov", 'mobility.model is not "gauss-markov"')


# Propagation


def _has_drops_in_one_cell(scenario: Scenario) -> bool:
    is_generated = scenario.channel.file is None and scenario.mobility.file is None
    return is_generated and scenario.mobility.model == "drop" and not is_network(scenario)


def _uses_delay_spread(scenario: Scenario) -> bool:
    channel = scenario.channel
    is_lent_to_los = channel.model != "log-distance" and channel.los_delay_spread_s is None
    return channel.profile not in ("epa", "eva", "etu") or is_lent_to_los


def _uses_carrier(scenario: Scenario) -> bool:
    if scenario.link.model == "nr":
        return True
    if scenario.channel.file is None and is_network(scenario):
        return True
    has_fading = bool(OWN_FADING.holds(scenario) and FADING.holds(scenario))
    return has_fading and not _has_drops_in_one_cell(scenario)


def _leaves_links_unfaded(scenario: Scenario) -> bool:
    """In a single cell, `channel.faded_rrhs` also switches the models, whatever its value."""
    if scenario.cell.layout == "cell":
        return True
    return scenario.channel.profile != "none" and (scenario.channel.faded_rrhs or 0) < scenario.cell.rrhs


LOG_DISTANCE = Condition(lambda s: s.channel.model == "log-distance", "the TR 38.901 channel.model has its own")
TR_38901 = Condition(lambda s: s.channel.model != "log-distance", 'channel.model "log-distance" has no line of sight')
SHADOWING = Condition(lambda s: s.channel.shadowing_db, "channel.shadowing_db is 0")
OWN_SHADOWING = Condition(
    lambda s: s.channel.model == "log-distance" or s.channel.shadowing_db == 0,
    "the TR 38.901 channel.model has its own shadowing, which only 0 turns off",
)
NO_DROPS = Condition(lambda s: not _has_drops_in_one_cell(s), 'mobility.model "drop" draws it anew for each link')
OWN_FADING = Condition(
    lambda s: s.channel.file is None or s.channel.fill == "fade",
    'channel.file gives the channel, and channel.fill is not "fade"',
)
FADING = Condition(lambda s: s.channel.profile != "none", 'channel.profile is "none"')
SEVERAL_ANTENNAS = Condition(lambda s: s.cell.antennas > 1, "each RRH has one antenna (cell.antennas)")
SELECTIVE = Condition(lambda s: s.channel.profile != "flat", 'channel.profile is "flat"')
SCALED_PROFILE = Condition(_uses_delay_spread, "EPA, EVA and ETU have fixed delays")
SOME_LOS = Condition(lambda s: s.channel.line_of_sight != "never", 'channel.line_of_sight is "never"')
CARRIER = Condition(_uses_carrier, "here it sets only the Doppler shift, and no generated fading follows a path")
OUTER_WALLS = Condition(
    lambda s: not s.channel.model.startswith("office"), "in an office no outer wall lies between users and sites"
)
INDOOR_USERS = Condition(lambda s: s.channel.indoor_share, "channel.indoor_share is 0")
COATED_GLASS = Condition(
    lambda s: s.channel.wall == "materials" and s.channel.model != "rma", "RMa and the legacy wall have no coated glass"
)
OUTDOOR_USERS = Condition(lambda s: s.channel.indoor_share < 1 or not OUTER_WALLS.holds(s), "every user is indoors")
CARS = Condition(lambda s: s.channel.car_share, "channel.car_share is 0")
UNFADED_LINKS = Condition(_leaves_links_unfaded, "it changes no link's fading; see channel.profile and cell.rrhs")


# CSI, the fronthaul and the link

AMPLITUDES = Condition(lambda s: s.csi.report != "cqi", "a CQI report has no amplitude and no phase")
MEASURED_BY_UES = Condition(lambda s: s.csi.report != "pilots", "the noise of uplink pilots follows csi.pilot_power_w")
SOUNDING = Condition(lambda s: s.csi.report == "pilots", 'csi.report is not "pilots"')
SYNC_ERRORS = Condition(
    lambda s: s.sync.phase_error_deg or s.sync.time_error_s or s.sync.frequency_error_hz, "no sync error is set"
)
IQ_SAMPLES = Condition(lambda s: s.fronthaul.split == "7.2x", 'fronthaul.split is not "7.2x"')
IMPERFECT_CSI = Condition(
    lambda s: not Timeline.of(s, cell_of(s)).csi_is_always_fresh, "every report is exact, and is used in its own TTI"
)
UNREPORTED_RRHS = Condition(
    lambda s: (s.csi.strongest_rrhs or s.cell.rrhs) < s.cell.rrhs, "every RRH is reported; see csi.strongest_rrhs"
)
LINE_RATE = Condition(lambda s: s.fronthaul.capacity_bps, "nothing queues without fronthaul.capacity_bps")
SILENCES = Condition(
    lambda s: s.fronthaul.outages or s.fronthaul.loss or s.fronthaul.jitter_s or s.fronthaul.capacity_bps,
    "no RRH falls silent on a fronthaul without loss, jitter, outages or a line rate",
)
RETRIES = Condition(
    lambda s: s.traffic.delay_budget_s > 0 or any(g.delay_budget_s for g in _groups(s)) or s.link.model == "nr",
    "traffic.delay_budget_s is 0, so failed bits cannot wait",
)
OLLA = Condition(lambda s: s.link.target_error_rate, "the margin is fixed without link.target_error_rate")
SHANNON = Condition(lambda s: s.link.model == "shannon", "on the NR link the MCS table sets the highest efficiency")
NR = Condition(lambda s: s.link.model == "nr", 'link.model is "shannon". For the NR link, give --set link.model=nr')
NR_OR_CQI = Condition(lambda s: s.link.model == "nr" or s.csi.report == "cqi" or s.channel.file, NR.otherwise)
NR_OR_RSRP = Condition(lambda s: s.link.model == "nr" or s.channel.file, NR.otherwise)  # a log may hold RSRP
HARQ = Condition(lambda s: s.nr.max_attempts > 1, "nr.max_attempts is 1")
CONSUMPTION = Condition(lambda s: s.consumption.static_w is not None, "consumption.static_w is not set")


# The scheduler


class AllocatorIn(NamedTuple):
    """The built-in allocator is one of `names`, or the user's own scheduler may act in its place.

    An external scheduler is sent the `[allocator]` table. A plug-in is not, but `by_any_scheduler` is for other keys.
    """

    names: Collection[str]
    otherwise: str
    by_any_scheduler: bool = False


_MU_MIMO = {"mu-mimo", "mu-mimo-noma"}
_POWER_MINIMISERS = {name for name, info in ALLOCATORS.items() if not info.spends_cap} - {"queue-aware", "coherent"}
_WITHOUT_SIC = {"oma-cas", "oma-das", "round-robin", "max-rate", "proportional-fair", "m-lwdf", "mu-mimo"}
_WITH_MUTUAL_SIC = {name for name in ALLOCATORS if name.startswith("mut")} | {"joint", "queue-aware"}

FTPA = AllocatorIn({"srrh", "noma-cas"}, "only srrh and noma-cas use fractional power allocation")
POWER_ORDER = AllocatorIn(_POWER_MINIMISERS - _WITHOUT_SIC, "only the paper's NOMA methods and joint need SIC's margin")
LEAST_POWER = AllocatorIn(_POWER_MINIMISERS, "only the paper's methods and joint have such a setting")
NOT_OPA = AllocatorIn(set(ALLOCATORS) - {"srrh-opa"}, "srrh-opa always optimises its powers")
JOINT = AllocatorIn({"joint"}, "allocators other than joint have no such setting")
ITERATIVE = AllocatorIn({"joint", "coherent"}, "only joint and coherent iterate")
SHARING = AllocatorIn(
    {"joint", "queue-aware", "coherent"}, "only joint, queue-aware and coherent choose how to share a subcarrier"
)
MU_MIMO = AllocatorIn(_MU_MIMO, "only mu-mimo and mu-mimo-noma have a choice of precoder", by_any_scheduler=True)
PRECODING = AllocatorIn(
    {"coherent", *_MU_MIMO}, "only coherent, mu-mimo and mu-mimo-noma send from several RRHs", by_any_scheduler=True
)
QUEUE_AWARE = AllocatorIn({"queue-aware"}, "only queue-aware has a target delay")
FAIR = AllocatorIn(
    {"proportional-fair", "proportional-fair-noma", "m-lwdf", *_MU_MIMO},
    "only proportional fair, MU-MIMO and m-lwdf use mean rates",
    by_any_scheduler=True,
)
SIC = AllocatorIn(set(ALLOCATORS) - _WITHOUT_SIC, "an orthogonal allocator needs no SIC", by_any_scheduler=True)
MUTUAL_SIC = AllocatorIn(
    _WITH_MUTUAL_SIC, "only joint and the mutual-SIC methods use mutual SIC", by_any_scheduler=True
)

OWN_SCHEDULER = Condition(lambda _: True, "a built-in allocator does not fail", ("plug-in", "external"))
EXTERNAL = Condition(lambda _: True, "the scheduler is not an external process", ("external",))
REAL_TIME = Condition(lambda s: s.scheduler.clock == "real-time", 'scheduler.clock is "lock-step"')
