// The B210's transceiver chip, as far as libuhd can tell: it locks and calibrates at once, and keeps what is written.
#pragma once

#include <cmath>
#include <cstdint>

#include "../settings.hpp"

class Ad9361 {
public:
    // Takes one SPI word: a write flag, a 10-bit address and a byte. Returns the byte that a read gives.
    uint8_t transfer(uint32_t word) {
        const bool writes = word >> 31;
        const int address = word >> 16 & (kRegisters - 1);
        if (writes) write(address, static_cast<uint8_t>(word >> 8));
        return read(address);
    }

    // The rate of the samples that pass to the FPGA, which UHD calls the master clock rate.
    double clockHz() const {
        const int filters = registers_[kRxFilters];
        const int fir = filters & 3;
        const int halfBands = (filters >> 2 & 1) + (filters >> 3 & 1);
        const int firstStage = 1 + (filters >> 4 & 3);
        const int decimation = firstStage << halfBands << (fir == 0 ? 0 : fir - 1);
        return basebandPllHz() / (1 << (registers_[kClockDivider] & 7)) / decimation;
    }

    // The FPGA's radio 0 is wired to the chip's second chain.
    double txAttenuationDb(int radio) const {
        const int address = radio == 0 ? kTx2Attenuation : kTx1Attenuation;
        return kAttenuationStepDb * (registers_[address] | registers_[address + 1] << 8);
    }
    double rxGainDb(int radio) const { return registers_[radio == 0 ? kRx2Gain : kRx1Gain]; }

    double txOscillatorHz() const {
        const double whole = registers_[kTxPllInteger] | (registers_[kTxPllInteger + 1] & 7) << 8;
        const double fraction = registers_[kTxPllFraction] | registers_[kTxPllFraction + 1] << 8 | registers_[kTxPllFraction + 2] << 16;
        return 2 * kReferenceHz * (whole + fraction / kRfPllModulus) / (2 << (registers_[kVcoDividers] >> 4));
    }

    // The width of the analogue transmit filter, from the divider of the clock that tunes it.
    double txFilterHz() const {
        const int divider = registers_[kTxFilterDivider] | (registers_[kTxFilterDivider + 1] & 1) << 8;
        return basebandPllHz() / divider * std::log(2.0) / (kTxFilterMargin * M_PI);
    }

private:
    enum Register {
        kRxFilters = 0x003, kVcoDividers = 0x005, kClockDivider = 0x00a, kTemperatureControl = 0x00c,
        kStateRequest = 0x014, kCalibrations = 0x016, kState = 0x017, kProductId = 0x037,
        kBasebandPllFraction = 0x041, kBasebandPllInteger = 0x044, kBasebandPllLock = 0x05e,
        kTx1Attenuation = 0x073, kTx2Attenuation = 0x075, kTxFilterDivider = 0x0d6, kRx1Gain = 0x109, kRx2Gain = 0x10c,
        kRxFilterResistor = 0x1e6, kRxFilterCapacitorHigh = 0x1eb, kRxFilterCapacitorLow = 0x1ec,
        kRxChargePumpStatus = 0x244, kRxPllLock = 0x247,
        kTxPllInteger = 0x271, kTxPllFraction = 0x273, kTxChargePumpStatus = 0x284, kTxPllLock = 0x287,
        kRegisters = 0x400,
    };
    enum StateRequest { kToAlert = 0x01, kToFullDuplex = 0x20 };
    enum State { kAsleep = 0, kAlert = 5, kFullDuplex = 10 };
    enum Calibration { kRfDcOffset = 0x02, kTxQuadrature = 0x10 };
    static constexpr uint8_t kValid = 0x02, kDone = 0x80, kAd9361Id = 0x0a, kTypicalFilterPart = 4;
    static constexpr uint8_t kRxChainEnables = 0xc0;
    static constexpr double kReferenceHz = 40e6, kBasebandPllModulus = 2088960, kRfPllModulus = 8388593;
    static constexpr double kAttenuationStepDb = 0.25, kTxFilterMargin = 1.6;

    double basebandPllHz() const {
        const uint8_t *bytes = registers_ + kBasebandPllFraction;
        const double fraction = bytes[0] << 16 | bytes[1] << 8 | bytes[2];
        return kReferenceHz * (registers_[kBasebandPllInteger] + fraction / kBasebandPllModulus);
    }

    // The log shows the conditions of each calibration, since its result is not modelled.
    void write(int address, uint8_t value) {
        registers_[address] = value;
        if (address != kCalibrations) return;
        if (value & kRfDcOffset) logValue("dc_calibrated_channels", __builtin_popcount(registers_[kRxFilters] & kRxChainEnables));
        if (value & kTxQuadrature) logValue("tx_calibration_filter_hz", txFilterHz());
    }

    uint8_t read(int address) const {
        switch (address) {
        case kTemperatureControl: case kRxPllLock: case kTxPllLock: return kValid;
        case kBasebandPllLock: case kRxChargePumpStatus: case kTxChargePumpStatus: return kDone;
        case kRxFilterResistor: case kRxFilterCapacitorHigh: case kRxFilterCapacitorLow: return kTypicalFilterPart;
        case kProductId: return kAd9361Id;
        // A calibration clears its bit when it has finished.
        case kCalibrations: return 0;
        case kState:
            if (registers_[kStateRequest] & kToFullDuplex) return kFullDuplex;
            return registers_[kStateRequest] & kToAlert ? kAlert : kAsleep;
        default: return registers_[address];
        }
    }

    uint8_t registers_[kRegisters] = {};
};
