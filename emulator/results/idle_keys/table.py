"""For every key of a scenario, the conditions that must all hold for it to have an effect.

A key that meets them may still change little or nothing, as does a power cap that is never reached. The keys in
`SETTLED_BY_THE_WORLD` get a note as the world is built, since only then is it known what a file holds.
"""

from emulator.results.idle_keys import conditions as c

Conditions = tuple[c.Condition | c.AllocatorIn, ...]

ALWAYS: Conditions = ()
SETTLED_BY_THE_WORLD: Conditions = ()

_WITH_A_RATE = ("constant", "poisson", "periodic", "bursts")
_MODELLED_MOVEMENT = (c.GENERATED, c.NO_MOBILITY_FILE)
_LOS_FADING = (c.GENERATED, c.TR_38901, c.SOME_LOS, c.FADING)
_INDOORS = (c.GENERATED, c.OUTER_WALLS, c.INDOOR_USERS)


def _each(section: str, keys: str, conditions: Conditions) -> dict[str, Conditions]:
    return {f"{section}.{key}": conditions for key in keys.split()}


CONDITIONS: dict[str, Conditions] = {
    "format": ALWAYS,
    "name": ALWAYS,
    "description": ALWAYS,
    # [run]
    **_each("run", "warmup_ttis windows span_s seed", ALWAYS),
    **_each("run", "ttis tti_s", SETTLED_BY_THE_WORLD),
    # [cell]
    **_each("cell", "layers bandwidth_hz noise_psd_w_hz max_power_w", ALWAYS),
    **_each("cell", "rrhs antennas subcarriers", SETTLED_BY_THE_WORLD),
    "cell.carrier_hz": (c.CARRIER,),
    "cell.radius_m": (c.GENERATED, c.NO_GRID),
    "cell.rrh_positions_m": (c.GENERATED, c.ONE_CELL),
    "cell.rings": (c.GENERATED, c.NOT_LISTED, c.NO_HALL),
    "cell.hall_m": (c.GENERATED, c.NOT_LISTED),
    "cell.site_distance_m": (c.GENERATED, c.NOT_LISTED, c.GRID),
    "cell.height_m": (c.GENERATED, c.HEIGHTS, c.COMMON_HEIGHT),
    "cell.sectors": (c.GENERATED, c.SITES, c.COMMON_SECTORS),
    "cell.tilt_deg": (c.GENERATED, c.SECTORS, c.COLUMNS, c.COMMON_TILT),
    "cell.elements": (c.GENERATED, c.SECTORS, c.COMMON_ELEMENTS),
    "cell.users_per_rrh": (c.GENERATED, c.NO_MOBILITY_FILE, c.COUNT_BY_RRH),
    **_each("cell", "file sites", (c.GENERATED,)),
    **_each("cell", "columns skip_rows where sheet encoding", (c.GENERATED, c.SITES_FILE)),
    **_each("cell", "length_unit coordinates nearest_sites", (c.GENERATED, c.SITES_FILE)),
    # A table of sites fills these in too, so they are judged as a whole, as `cell.sites`.
    **_each("cell.sites", "x_m y_m longitude_deg latitude_deg height_m azimuth_deg sectors tilt_deg elements", ALWAYS),
    # [users]
    "users.count": SETTLED_BY_THE_WORLD,
    "users.positions_m": _MODELLED_MOVEMENT,
    "users.speed_kmh": (c.MOVEMENT, c.some_user_takes("speed_kmh")),
    "users.traffic": (c.NO_TRAFFIC_FILE, c.some_user_takes("traffic")),
    "users.rate_bps": (c.NO_TRAFFIC_FILE, c.traffic_is(_WITH_A_RATE, "rate_bps")),
    "users.packet_bits": (c.NO_TRAFFIC_FILE, c.traffic_is(["poisson"], "packet_bits")),
    "users.period_s": (c.NO_TRAFFIC_FILE, c.traffic_is(["periodic"], "period_s")),
    "users.burst_s": (c.NO_TRAFFIC_FILE, c.traffic_is(["bursts"], "burst_s")),
    "users.idle_s": (c.NO_TRAFFIC_FILE, c.traffic_is(["bursts"], "idle_s")),
    "users.peak_rate_bps": (c.some_user_takes("peak_rate_bps"),),
    "users.groups": ALWAYS,
    **_each("users.groups", "name count peak_rate_bps delay_budget_s", ALWAYS),
    "users.groups.speed_kmh": (c.MOVEMENT,),
    "users.groups.traffic": (c.NO_TRAFFIC_FILE,),
    "users.groups.rate_bps": (c.NO_TRAFFIC_FILE, c.traffic_is(_WITH_A_RATE, "rate_bps", of_group=True)),
    "users.groups.packet_bits": (c.NO_TRAFFIC_FILE, c.traffic_is(["poisson"], "packet_bits", of_group=True)),
    "users.groups.period_s": (c.NO_TRAFFIC_FILE, c.traffic_is(["periodic"], "period_s", of_group=True)),
    "users.groups.burst_s": (c.NO_TRAFFIC_FILE, c.traffic_is(["bursts"], "burst_s", of_group=True)),
    "users.groups.idle_s": (c.NO_TRAFFIC_FILE, c.traffic_is(["bursts"], "idle_s", of_group=True)),
    # [mobility]
    "mobility.model": (c.NO_MOBILITY_FILE, c.GENERATED_OR_DROPS),
    "mobility.pause_s": (*_MODELLED_MOVEMENT, c.WAYPOINTS),
    "mobility.memory_s": (*_MODELLED_MOVEMENT, c.GAUSS_MARKOV),
    "mobility.file": SETTLED_BY_THE_WORLD,
    "mobility.place": (c.GENERATED, c.MOBILITY_FILE, c.NOT_LISTED),
    **_each("mobility", "start_s time_format skip_rows where sheet encoding", (c.GENERATED, c.MOBILITY_FILE)),
    **_each("mobility", "columns length_unit coordinates waypoints after_last max_speed_kmh", (c.FILE_OF_PLACES,)),
    # [channel]
    **_each("channel", "model min_distance_m", (c.GENERATED,)),
    **_each("channel", "loss_at_1km_db loss_exponent", (c.GENERATED, c.LOG_DISTANCE)),
    "channel.shadowing_db": (c.GENERATED, c.OWN_SHADOWING),
    "channel.shadowing_distance_m": (c.GENERATED, c.LOG_DISTANCE, c.SHADOWING, c.NO_DROPS),
    "channel.profile": (c.OWN_FADING,),
    "channel.delay_spread_s": (c.OWN_FADING, c.FADING, c.SELECTIVE, c.SCALED_PROFILE),
    "channel.angular_spread_deg": (c.OWN_FADING, c.FADING, c.SEVERAL_ANTENNAS),
    "channel.line_of_sight": (c.GENERATED, c.TR_38901),
    "channel.los_profile": _LOS_FADING,
    "channel.los_delay_spread_s": (*_LOS_FADING, c.SELECTIVE),
    "channel.user_height_m": (c.GENERATED, c.HEIGHTS),
    "channel.indoor_share": (c.GENERATED, c.OUTER_WALLS),
    "channel.wall": _INDOORS,
    "channel.high_loss_share": (*_INDOORS, c.COATED_GLASS),
    "channel.car_share": (c.GENERATED, c.OUTDOOR_USERS),
    "channel.car_loss_db": (c.GENERATED, c.OUTDOOR_USERS, c.CARS),
    "channel.faded_rrhs": (c.GENERATED, c.UNFADED_LINKS),
    "channel.file": ALWAYS,
    **_each("channel", "variable axes pick delays unit fft_size offset_db missing fill", (c.CHANNEL_FILE,)),
    **_each("channel", "columns time_format skip_rows where sheet encoding", (c.CHANNEL_FILE,)),
    **_each("channel", "sample_period_s subcarrier_spacing_hz", (c.CHANNEL_FILE,)),
    # [csi] and [handover]
    "csi.snr_db": (c.MEASURED_BY_UES,),
    **_each("csi", "pilots pilot_power_w", (c.SOUNDING,)),
    **_each("sync", "phase_error_deg time_error_s frequency_error_hz", ALWAYS),  # a note follows a run with no precoder
    "sync.period_s": (c.SYNC_ERRORS,),
    **_each("csi", "report period_ttis subband_subcarriers strongest_rrhs loss", ALWAYS),
    "csi.bits": (c.AMPLITUDES,),
    "csi.predict": (c.AMPLITUDES, c.IMPERFECT_CSI),
    "csi.report_rest": (c.UNREPORTED_RRHS,),
    **_each("handover", "hysteresis_db time_to_trigger_s", (c.SEVERAL_RRHS,)),
    # [fronthaul]
    **_each("fronthaul", "transport latency_s jitter_s loss capacity_bps lead_s outages split", ALWAYS),
    "fronthaul.iq_bits": (c.IQ_SAMPLES,),
    **_each("fronthaul.outages", "rrh start_s end_s", ALWAYS),
    "fronthaul.queue_s": (c.LINE_RATE,),
    "fronthaul.silence_ttis": (c.SILENCES,),
    # [traffic]
    "traffic.delay_budget_s": (c.some_user_takes("delay_budget_s"),),
    "traffic.file": ALWAYS,
    "traffic.max_retransmissions": (c.RETRIES,),
    **_each("traffic", "columns time_format skip_rows where sheet encoding start_s", (c.TRAFFIC_FILE,)),
    # [link] and [nr]
    **_each("link", "model margin_db target_error_rate", ALWAYS),
    "link.step_db": (c.OLLA,),
    **_each("nr", "control_symbols dmrs_re rbg_prbs implementation_loss_db", (c.NR,)),
    **_each("nr", "harq_processes ack_delay_slots max_attempts", (c.NR,)),
    "nr.subcarrier_spacing_hz": (c.NR_OR_RSRP,),
    "nr.mcs_table": (c.NR_OR_CQI,),
    "nr.combining": (c.NR, c.HARQ),
    # [receiver] and [consumption]
    **_each("receiver", "noise_figure_db estimation_snr_db snr_gap_db", ALWAYS),
    "receiver.model": (c.MUTUAL_SIC,),
    "receiver.sic_residue": (c.SIC,),
    "receiver.max_efficiency_bps_hz": (c.SHANNON,),
    "consumption.static_w": ALWAYS,
    **_each("consumption", "slope sleep_w", (c.CONSUMPTION,)),
    # [allocator] and [scheduler]
    "allocator.name": ALWAYS,
    "allocator.alpha": (c.FTPA,),
    "allocator.mu": (c.POWER_ORDER,),
    "allocator.rho_w": (c.LEAST_POWER,),
    "allocator.optimise_powers": (c.LEAST_POWER, c.NOT_OPA),
    "allocator.effort": (c.ITERATIVE,),
    "allocator.certify": (c.JOINT,),
    "allocator.precoder": (c.MU_MIMO,),
    "allocator.cluster_rrhs": (c.PRECODING,),
    "allocator.sharing": (c.SHARING,),
    "allocator.delay_s": (c.QUEUE_AWARE,),
    "allocator.average_ttis": (c.FAIR,),
    "scheduler.clock": ALWAYS,
    **_each("scheduler", "connect_timeout_s timeout_s", (c.EXTERNAL,)),
    "scheduler.deadline_s": (c.EXTERNAL, c.REAL_TIME),
    "scheduler.on_failure": (c.OWN_SCHEDULER,),
}
