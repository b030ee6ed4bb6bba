// The figures of each radio that is imitated. Ranges, buffers and sensors are from the drivers' source; powers are estimates.
#pragma once

#include <SoapySDR/Types.hpp>
#include <string>
#include <vector>

#include "options.hpp"

enum class Kind { Plain, B210, X310, N310, X410, BladeRf, Lime, Pluto };

// A USRP's samples leave this much later than a GPIO edge of the same time.
constexpr int kUsrpTxDelaySamples = 17;

struct Model {
    Kind kind;
    std::string name;
    size_t channels, mtu;
    SoapySDR::Range txGainDb, rxGainDb;
    // The power of a full-scale signal at the highest gain, leaving the transmitter and entering the receiver.
    double txFullScaleDbm, rxFullScaleDbm;
    int converterBits;
    // The first of each list is the default.
    std::vector<std::string> txAntennas, rxAntennas, clockSources;
    // The stages that tuning is made of.
    std::vector<std::string> tuners;

    bool isUsrp() const { return kind == Kind::B210 || kind == Kind::X310 || kind == Kind::N310 || kind == Kind::X410; }

    SoapySDR::Range bandwidthHz() const {
        if (kind == Kind::X310) return {160e6, 160e6};
        return kind == Kind::N310 ? SoapySDR::Range(20e6, 100e6) : SoapySDR::Range(200e3, 56e6);
    }

    // The delay of the filters, out and back. A B210's is 57 samples at 1.92 MS/s, and 160 at 23.04 MS/s.
    double loopDelaySamples(double rateHz) const { return kind == Kind::B210 ? 48 + 4.87e-6 * rateHz : 17.3; }
    // The part of it by which samples leave later than a GPIO edge of the same time.
    int txDelaySamples() const { return isUsrp() ? kUsrpTxDelaySamples : 0; }
};

inline Model modelFor(const Options &options) {
    const std::string personality = options.text("personality"), type = options.text("type", "b200");
    const auto usrp = [](Kind kind, const char *name, size_t channels, double txGain, double rxGain, double txDbm, double rxDbm, int bits) {
        return Model{kind, name, channels, 2040, {0, txGain}, {0, rxGain}, txDbm, rxDbm, bits,
                     {"TX/RX"}, {"RX2", "TX/RX"}, {"internal", "external", "gpsdo"}, {"RF", "BB"}};
    };
    if (personality == "uhd" && type == "x300") return usrp(Kind::X310, "X310", 2, 31.5, 31.5, 20, -35, 16);
    if (personality == "uhd" && type == "n3xx") return usrp(Kind::N310, "N310", 4, 65, 75, 15, -55, 16);
    if (personality == "uhd" && type == "x4xx") return usrp(Kind::X410, "X410", 4, 60, 60, 15, -55, 16);
    if (personality == "uhd") return usrp(Kind::B210, "B210", 2, 89.75, 76, 10, -60, 12);
    if (personality == "bladerf")
        return {Kind::BladeRf, "bladerf2", 2, 4096, {-23.75, 66}, {-16, 60}, 6, -60, 12, {"TX"}, {"RX"}, {"internal", "ref_in"}, {"RF"}};
    if (personality == "lime")
        return {Kind::Lime, "LimeSDR-USB", 2, 2040, {-12, 64}, {-12, 61}, 5, -60, 12,
                {"BAND1", "BAND2"}, {"LNAL", "LNAH", "LNAW"}, {}, {"RF", "BB"}};
    if (personality == "pluto") return {Kind::Pluto, "ADALM-PLUTO", 1, 2048, {0, 89}, {0, 73}, 7, -60, 12, {}, {}, {}, {"RF"}};
    return {Kind::Plain, "plain", 2, 777, {-24, 70}, {-24, 70}, 10, -70, 12, {}, {}, {}, {"RF"}};
}

// The samples that a stream holds for each of its channels, in the driver and the radio together.
inline double bufferSamples(const Model &model, const Options &device, const Options &stream, bool transmits, size_t channels) {
    const double share = 1.0 / static_cast<double>(channels);
    switch (model.kind) {
    case Kind::B210: return (2040 * device.number(transmits ? "num_send_frames" : "num_recv_frames", 16) + 16384) * share + 4096;
    case Kind::X310: return transmits ? 131072 : 625000;
    case Kind::N310: return transmits ? 65536 : 625000;
    case Kind::BladeRf: return stream.number("buffers", 32) * stream.number("buflen", 4096) * share;
    case Kind::Lime: return 4.19e6;
    default: return 131072;
    }
}
