"""The keywords of each task. `tools/python/generate_keywords.py` writes this file from the table of settings."""

from typing import TypedDict

from ._types import Channel, Codebooks, Detectors, Grid, Number, Numbers, Path, Paths, Precoder, Tags, Texts


class _Group0(TypedDict, total=False):
    snr: Numbers | None
    ebn0: Numbers | None


class _Group1(TypedDict, total=False):
    vary: Grid | None
    tag: Tags | None


class _Group2(TypedDict, total=False):
    theory_only: bool | None


class _Group3(TypedDict, total=False):
    errors: Number | None
    max_bits: Number | None
    resume: bool | None


class _Group4(TypedDict, total=False):
    precision: Number | None
    sampling: str | None
    block_length: Number | None
    fidelity: str | None
    fading: str | None


class _Group5(TypedDict, total=False):
    threads: Number | None


class _Group6(TypedDict, total=False):
    seed: Number | None


class _Group7(TypedDict, total=False):
    csv: Path | None
    plot: Path | None
    x: str | None
    title: str | None
    x_label: str | None
    y_label: str | None
    label: Texts | None
    x_limits: Texts | None
    xlim: Texts | None
    y_limits: Texts | None
    ylim: Texts | None
    x_scale: str | None
    size: str | None
    lines: Texts | None


class _Group8(TypedDict, total=False):
    show: str | None


class _Group9(TypedDict, total=False):
    scheme: Texts | None
    tx: Number | None
    rx: Number | None
    mod: str | None
    no_rotation: bool | None
    active: Number | None
    precoder: Precoder | None
    fractional: bool | None
    swap_gain: Number | None
    users: Number | None
    selection: str | None
    mirrors: Number | None
    groups: Number | None
    slots: Number | None
    rotation_step: Number | None
    group: Number | None


class _Group10(TypedDict, total=False):
    scheme_file: Paths | None
    detector: Detectors | None
    survivors: Number | None
    codebook: Codebooks | None


class _Group11(TypedDict, total=False):
    waveform: str | None
    subcarriers: Number | None
    cp: Number | None
    rate: Number | None
    sps: Number | None
    rolloff: Number | None
    equalizer: str | bool | None
    iterations: Number | None
    feedback_bits: Number | None


class _Group12(TypedDict, total=False):
    fec: str | None
    code_rate: str | None
    fec_rate: str | None
    tx_level: Number | None
    frame_length: Number | None
    rf_chains: Number | None
    dwell: Number | None
    guard: Number | None
    report_timeout: Number | None


class _Group13(TypedDict, total=False):
    channel: Channel | None
    channel_file: Path | None
    channel_rows: Texts | None
    channel_columns: Texts | None
    normalize_channel: bool | None
    doppler: Number | None
    delay_spread: Number | None
    k_factor: Number | None
    los_matrix: str | None
    nakagami_m: Number | None
    antenna_corr: Number | None
    mirror_corr: Number | None
    tx_corr_file: Path | None
    rx_corr_file: Path | None
    spacing: Number | None
    distance: Number | None
    wavelength: Number | None
    csi_error: Number | None
    cfo: Number | None
    clock_ppm: Number | None
    switch_settling: Number | None
    switch_isolation: Number | None
    feedback_delay: Number | None
    feedback_loss: Number | None
    impairments: str | None
    phase_noise: Number | None
    phase_noise_corner: Number | None
    iq_imbalance: Number | None
    tx_iq_imbalance: Number | None
    dc_offset: Number | None
    carrier_leak: Number | None
    adc_bits: Number | None
    amplifier_backoff: Number | None
    gain_skew: Number | None
    phase_skew: Number | None
    delay_skew: Number | None
    rx_delay_skew: Number | None
    interferer: Number | None
    interferer_offset: Number | None
    drop_rate: Number | None
    drop_samples: Number | None
    faults_from: Number | None
    faults_until: Number | None


class _Group14(TypedDict, total=False):
    config: Path | None


class _Group15(TypedDict, total=False):
    levels: Numbers | None


class _Group16(TypedDict, total=False):
    duration: Number | None


class _Group17(TypedDict, total=False):
    unpaced: bool | None


class _Group18(TypedDict, total=False):
    retry: Number | None
    evidence: Path | None


class _Group19(TypedDict, total=False):
    symbol_rate: Number | None


class _Group20(TypedDict, total=False):
    csi: str | None
    calibration: str | bool | None
    csi_prediction: str | bool | None
    rx_gain: Number | None


class _Group21(TypedDict, total=False):
    feedback_key: Path | None
    feedback_listen: str | None
    feedback_peer: str | None


class _Group22(TypedDict, total=False):
    profile: Path | None
    device: str | None
    freq: Number | None
    tx_gain: Number | None
    lo_offset: Number | None
    tx_channels: Texts | None
    rx_channels: Texts | None
    tx_antenna: str | None
    rx_antenna: str | None
    bandwidth: Number | None
    clock_source: str | None
    time_source: str | None
    tx_lead: Number | None
    rx_profile: Path | None
    rx_device: str | None
    tx_radio: Texts | None
    rx_radio: Texts | None


class _Group23(TypedDict, total=False):
    chain_error: Number | None
    chain_drift: Number | None


class _Group24(TypedDict, total=False):
    output: Path | None


class _Group25(TypedDict, total=False):
    snr: Number | None


class _Group26(TypedDict, total=False):
    input: Path | None


class _Group27(TypedDict, total=False):
    give_up: Number | None
    record: Path | None
    interleaved: bool | None
    overwrite: bool | None
    force: bool | None
    export_channel: Path | None


class _Group28(TypedDict, total=False):
    paced: bool | None
    format: str | None
    channels: Number | None
    shift: Number | None
    user: Number | None


class _Group29(TypedDict, total=False):
    paths: Paths | None
    tun: str | None
    feedback_to: str | None


class SweepKeywords(
    _Group0,
    _Group1,
    _Group2,
    _Group3,
    _Group4,
    _Group5,
    _Group6,
    _Group7,
    _Group8,
    _Group9,
    _Group10,
    _Group11,
    _Group12,
    _Group13,
    _Group14,
):
    pass


class MeasureKeywords(
    _Group0,
    _Group1,
    _Group3,
    _Group6,
    _Group7,
    _Group8,
    _Group9,
    _Group10,
    _Group11,
    _Group12,
    _Group13,
    _Group14,
    _Group15,
    _Group16,
    _Group17,
    _Group18,
    _Group19,
    _Group20,
    _Group21,
    _Group22,
    _Group23,
):
    pass


class FigureKeywords(
    _Group1,
    _Group2,
    _Group3,
    _Group5,
    _Group6,
    _Group7,
    _Group14,
    _Group18,
):
    pass


class PlotKeywords(
    _Group7,
    _Group8,
    _Group14,
    _Group24,
):
    pass


class LoopbackKeywords(
    _Group6,
    _Group9,
    _Group10,
    _Group11,
    _Group12,
    _Group13,
    _Group14,
    _Group16,
    _Group17,
    _Group20,
    _Group23,
    _Group24,
    _Group25,
    _Group26,
    _Group27,
):
    pass


class LinkKeywords(
    _Group5,
    _Group6,
    _Group9,
    _Group10,
    _Group11,
    _Group12,
    _Group14,
    _Group16,
    _Group19,
    _Group20,
    _Group22,
    _Group24,
    _Group26,
    _Group27,
):
    pass


class ReplayKeywords(
    _Group1,
    _Group5,
    _Group7,
    _Group8,
    _Group10,
    _Group11,
    _Group14,
    _Group16,
    _Group17,
    _Group19,
    _Group24,
    _Group27,
    _Group28,
):
    pass


class LiveKeywords(
    _Group1,
    _Group5,
    _Group6,
    _Group7,
    _Group8,
    _Group9,
    _Group10,
    _Group11,
    _Group12,
    _Group13,
    _Group14,
    _Group16,
    _Group17,
    _Group19,
    _Group20,
    _Group21,
    _Group22,
    _Group23,
    _Group24,
    _Group25,
    _Group26,
    _Group27,
    _Group28,
    _Group29,
):
    pass


class SchemeKeywords(
    _Group9,
    _Group10,
    _Group14,
):
    pass
