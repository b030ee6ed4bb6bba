// The processor in a bladeRF 2.0's FPGA, which answers the host's 16-byte requests and runs the transceiver chip.
#pragma once

#include <map>
#include <tuple>

#include "fpga.hpp"

class Nios {
public:
    static constexpr int kPacketBytes = 16;

    // Turns a request into its answer, in place.
    void answer(uint8_t *packet, Fpga &fpga) {
        switch (packet[kKindAt]) {
        case kLegacy: return answerVersion(packet);
        case kRetune: packet[kRetuneFlagsAt] = kSuccess; return;
        case kAccess8x8: return access(packet, 1, 1, fpga);
        case kAccess8x16: return access(packet, 1, 2, fpga);
        case kAccess8x32: return access(packet, 1, 4, fpga);
        case kAccess8x64: return access(packet, 1, 8, fpga);
        case kAccess16x64: return access(packet, 2, 8, fpga);
        case kAccess32x32: return access(packet, 4, 4, fpga);
        }
    }

    double sampleRateHz() { return static_cast<double>(chipSetting(kSampleRate, 0)); }

    FrontEnd frontEnd() {
        FrontEnd frontEnd;
        for (int channel = 0; channel < kChannels; channel++) {
            const int tx = chipChannel(kTx, channel), rx = chipChannel(kRx, channel);
            const double attenuationDb = 1e-3 * static_cast<double>(chipSetting(kGain, tx));
            const double rxGainDb = static_cast<double>(static_cast<int64_t>(chipSetting(kGain, rx)));
            frontEnd.isEnabled[kTx][channel] = isEnabled(tx);
            frontEnd.isEnabled[kRx][channel] = isEnabled(rx);
            frontEnd.gain[kTx][channel] = chipSetting(kMute, tx) ? 0 : amplitude(kTxFullScaleDbm - attenuationDb) / Fpga::kFullScale;
            frontEnd.gain[kRx][channel] = Fpga::kFullScale * amplitude(rxGainDb - kRxFullScaleDbm);
        }
        return frontEnd;
    }

private:
    // An access is named by the bits of its address and of its data.
    enum Kind : uint8_t {
        kAccess8x8 = 'A', kAccess8x16 = 'B', kAccess8x32 = 'C', kAccess8x64 = 'D', kAccess16x64 = 'E', kAccess32x32 = 'K',
        kLegacy = 'N', kRetune = 'U',
    };
    enum Offset { kKindAt = 0, kTargetAt = 1, kFlagsAt = 2, kAddressAt = 4, kRetuneFlagsAt = 9 };
    enum Flag : uint8_t { kWrite = 1, kSuccess = 2 };
    // Each kind of access numbers its own targets.
    enum Target { kTimestamp = 0, kControl = 1, kFrontEndControl = 3, kPowerMonitor = 4, kChip = 1 };
    enum ChipCommand { kStatus = 0, kInitialise = 1, kEnable = 2, kSampleRate = 3, kFrequency = 4, kBandwidth = 5, kGain = 7, kMute = 10 };
    // The bit of the control register, and those of the front end's: a direction's enable, its switches, and the channels'.
    enum Bit { kTimestampsBit = 16, kRxEnableBit = 1, kRxSwitchBit = 6, kTxSwitchBit = 11, kChannelEnableBit = 15 };
    static constexpr uint64_t kInitialised = 1, kFirstRateHz = 30'720'000, kFirstFrequencyHz = 2'400'000'000, kFirstBandwidthHz = 18'000'000;
    // The power of a full-scale signal at no attenuation and at no gain. Both are estimates.
    static constexpr double kTxFullScaleDbm = 6, kRxFullScaleDbm = 10;

    static int chipChannel(Direction direction, int channel) { return 2 * channel + direction; }
    static Direction directionOf(int chipChannel) { return chipChannel % 2 ? kTx : kRx; }
    bool isEnabled(int chipChannel) const { return frontEndControl_ >> (kChannelEnableBit + chipChannel) & 1; }

    // The legacy format has pairs of an address and a byte. libbladeRF uses it only to read the FPGA's version.
    static void answerVersion(uint8_t *packet) {
        const uint8_t version[] = {0, 15, 3, 0};
        const int pairs = packet[1] & 7;
        for (uint8_t *pair = packet + 2; pair < packet + 2 + 2 * pairs; pair += 2) pair[1] = version[pair[0] % sizeof version];
    }

    void access(uint8_t *packet, int addressBytes, int dataBytes, Fpga &fpga) {
        uint64_t address = 0, data = 0;
        std::memcpy(&address, packet + kAddressAt, addressBytes);
        std::memcpy(&data, packet + kAddressAt + addressBytes, dataBytes);
        const bool writes = packet[kFlagsAt] & kWrite;
        const auto is = [&](Kind kind, Target target) { return packet[kKindAt] == kind && packet[kTargetAt] == target; };
        const auto exchange = [&](uint64_t &stored) { data = stored = writes ? data : stored; };
        if (is(kAccess8x64, kTimestamp)) {
            data = fpga.time();
        } else if (is(kAccess8x16, kPowerMonitor)) {
            // Its reset bit has always cleared.
            data = 0;
        } else if (is(kAccess8x32, kFrontEndControl)) {
            exchange(frontEndControl_);
        } else if (is(kAccess16x64, kChip)) {
            const int command = address & 0xff, channel = static_cast<int>(address >> 8);
            exchange(chipSetting(command, channel));
            if (command == kStatus) data = kInitialised;
            if (writes && command == kInitialise && data == kInitialised) initialiseChip();
            if (writes && command == kEnable) enable(channel, data != 0);
        } else {
            exchange(registers_[{packet[kKindAt], packet[kTargetAt], address}]);
            if (is(kAccess8x32, kControl)) fpga.setTimestamps(data >> kTimestampsBit & 1);
        }
        std::memcpy(packet + kAddressAt + addressBytes, &data, dataBytes);
        packet[kFlagsAt] |= kSuccess;
    }

    // All channels share the sample rate, and those of one direction share the frequency.
    uint64_t &chipSetting(int command, int channel) {
        const int owner = command == kSampleRate ? 0 : command == kFrequency ? directionOf(channel) : channel;
        return chipSettings_[{command, owner}];
    }

    void initialiseChip() {
        for (int channel = 0; channel < 2 * kChannels; channel++) {
            chipSetting(kSampleRate, channel) = kFirstRateHz;
            chipSetting(kFrequency, channel) = kFirstFrequencyHz;
            chipSetting(kBandwidth, channel) = kFirstBandwidthHz;
        }
    }

    // libbladeRF reads these bits back to learn which channels are on.
    void enable(int channel, bool on) {
        const Direction direction = directionOf(channel);
        const auto setBit = [&](int bit, bool value) { frontEndControl_ = (frontEndControl_ & ~(1u << bit)) | uint64_t{value} << bit; };
        setBit(kChannelEnableBit + channel, on);
        setBit((direction == kTx ? kTxSwitchBit : kRxSwitchBit) + channel / 2 * 2, on);
        setBit(kRxEnableBit + direction, isEnabled(chipChannel(direction, 0)) || isEnabled(chipChannel(direction, 1)));
    }

    uint64_t frontEndControl_ = 0;
    std::map<std::pair<int, int>, uint64_t> chipSettings_;
    std::map<std::tuple<uint8_t, uint8_t, uint64_t>, uint64_t> registers_;
};
