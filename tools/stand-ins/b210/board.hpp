// A B210's FPGA: its registers, its queues of timed commands, and its two radios on one clock.
#pragma once

#include "ad9361.hpp"
#include "streams.hpp"

class Board {
public:
    // The packets that wait for the host: replies and transmit reports, and received samples.
    Packets replies, received;

    void reset() {
        for (Radio &radio : radios_) radio = {};
        replies.clear();
        received.clear();
    }

    void takeCommand(Packet packet) {
        const uint32_t streamId = packet.streamId();
        if (streamId == kCoreCommands) return runCoreCommand(packet);
        if (streamId != kRadio0Commands && streamId != kRadio1Commands) return;
        Radio &radio = radios_[streamId == kRadio1Commands];
        radio.commands.push_back(std::move(packet));
        runDueCommands(radio);
    }

    // Returns false if the packet's radio has no room for it yet.
    bool takeSamples(const uint32_t *words) {
        Transmitter &transmitter = radios_[words[1] == kRadio1Samples].transmitter;
        if (!transmitter.hasRoom()) return false;
        transmitter.take(Packet::fromHost(words));
        return true;
    }

    bool isStreaming() const { return radios_[0].receiver.isReceiving() || radios_[0].transmitter.isSending(); }
    double sampleRateHz() const { return chip_.clockHz() / static_cast<double>(now_.ticks); }

    // Turns the chip's settings into factors, which then serve for many samples.
    void updateGains() {
        for (int number = 0; number < kChannels; number++) {
            radios_[number].txGain = amplitude(kTxFullScaleDbm - chip_.txAttenuationDb(number));
            radios_[number].rxGain = kFullScale * amplitude(chip_.rxGainDb(number) - kRxFullScaleDbm);
        }
        const double loopSamples = kLoopDelaySamples + kLoopDelaySeconds * sampleRateHz();
        rxDelay_ = std::min<size_t>(static_cast<size_t>(loopSamples) - kTxDelaySamples, kHistorySamples - 1);
    }

    // The first half of a sample period: runs the commands that are due, and sends one sample on each channel.
    void transmit() {
        position_++;
        Emission &emission = emitted_[position_ % kHistorySamples];
        emission = {};
        for (int number = 0; number < kChannels; number++) {
            Radio &radio = radios_[number];
            runDueCommands(radio);
            Sample &inFilters = radio.txFilters[position_ % kTxDelaySamples];
            const Sample leaving = std::exchange(inFilters, radio.transmitter.next(now_, replies));
            const int port = hasSwitch_ && number == 0 ? radio.registers[kGpioLevels] % kPorts : number;
            emission[port] += leaving * radio.txGain;
        }
        if (radios_[0].transmitter.isSending() && !std::exchange(hasSent_, true)) {
            logValue("tx_oscillator_hz", chip_.txOscillatorHz());
            logValue("tx_filter_hz", chip_.txFilterHz());
        }
    }

    // The second half: receives one sample on each channel from a board, which may be this one.
    void receive(const Board &sender, Air &air) {
        const Emission &emission = sender.emitted_[(sender.position_ - rxDelay_) % kHistorySamples];
        for (int number = 0; number < kChannels; number++) {
            Radio &radio = radios_[number];
            radio.receiver.obey(now_, received);
            if (!radio.receiver.isReceiving()) continue;
            const Sample sample = air.arriving(number, emission) * radio.rxGain + air.unitNoise() * kConverterNoise;
            radio.receiver.take(sample, now_, received);
        }
        now_.start += now_.ticks;
    }

private:
    enum StreamId : uint32_t { kRadio0Commands = 0x10, kRadio1Commands = 0x20, kCoreCommands = 0x40, kRadio1Samples = 0x60 };
    enum CoreRegister { kSpiControl = 9, kSpiData = 10, kCoreReadback = 32, kSynchronise = 48 };
    enum RadioRegister {
        kTest = 21, kCodecIdle = 22, kReadback = 32, kTxControl = 64,
        kRxCommand = 96, kRxTimeHigh = 97, kRxTimeLow = 98, kRxPacketSamples = 100, kRxStreamId = 101,
        kTimeHigh = 128, kTimeLow = 129, kDecimation = 146, kInterpolation = 186, kGpioLevels = 200,
        kRegisters = 256,
    };
    static constexpr uint32_t kSelectsAd9361 = 1, kLatchesTime = 4;
    // What libuhd checks: a signature with version 16.0, a board with no GPS receiver and two radios, and two locks.
    static constexpr uint64_t kCompatibility = 0xace0ba5e00100000, kStatus = uint64_t{0x0283} << 32, kLocks = 3;

    // The power of a full-scale signal at no attenuation and at no gain, and the converter's own noise. All are estimates.
    static constexpr double kTxFullScaleDbm = 10, kRxFullScaleDbm = 10;
    static constexpr float kConverterNoise = 4;
    // The filters delay a sample by 57 periods out and back at 1.92 MS/s, and by 160 at 23.04 MS/s.
    static constexpr double kLoopDelaySamples = 48, kLoopDelaySeconds = 4.87e-6;
    static constexpr size_t kTxDelaySamples = 17, kHistorySamples = 512;

    struct Radio {
        uint32_t registers[kRegisters] = {};
        Packets commands;
        Transmitter transmitter;
        Receiver receiver;
        Sample txFilters[kTxDelaySamples] = {};
        float txGain = 0, rxGain = 0;
    };

    void runCoreCommand(const Packet &command) {
        core_[command.address()] = command.value();
        if (command.address() == kSpiData && (core_[kSpiControl] & kSelectsAd9361)) spiAnswer_ = chip_.transfer(command.value());
        if (command.address() == kSynchronise && (command.value() & kLatchesTime))
            now_.start = joinWords(radios_[0].registers[kTimeHigh], radios_[0].registers[kTimeLow]);
        const uint64_t readbacks[] = {kCompatibility, spiAnswer_, kStatus, kLocks};
        replies.push_back(command.reply(now_.start, readbacks[core_[kCoreReadback] % std::size(readbacks)]));
    }

    // Commands run in order, so a timed one holds up all that follow it. A late one runs at once.
    void runDueCommands(Radio &radio) {
        for (; !radio.commands.empty(); radio.commands.pop_front()) {
            const Packet &command = radio.commands.front();
            if (command.isTimed() && now_.isBefore(command.time())) return;
            write(radio, command.address(), command.value());
            const uint32_t *registers = radio.registers;
            // No pulse per second is connected, so the time of the last is 0.
            const uint64_t readbacks[] = {registers[kTest], now_.start, 0, joinWords(registers[kCodecIdle], registers[kCodecIdle]),
                                          registers[kGpioLevels]};
            replies.push_back(command.reply(now_.start, readbacks[registers[kReadback] % std::size(readbacks)]));
        }
    }

    void write(Radio &radio, uint8_t address, uint32_t value) {
        radio.registers[address] = value;
        switch (address) {
        case kTxControl: return radio.transmitter.resetSequence();
        case kRxTimeLow: return radio.receiver.command(radio.registers[kRxCommand], joinWords(radio.registers[kRxTimeHigh], value));
        case kRxPacketSamples: return radio.receiver.setPacketSamples(value);
        case kRxStreamId: return radio.receiver.setStreamId(value);
        // The low byte is the factor of a CIC filter, and the next two bits each add a half-band filter.
        case kDecimation: case kInterpolation: now_.ticks = std::max(1u, value & 0xff) << (value >> 8 & 1) << (value >> 9 & 1);
        }
    }

    const bool hasSwitch_ = numberSetting("SWITCH", 0) != 0;
    Ad9361 chip_;
    Radio radios_[kChannels];
    uint32_t core_[kRegisters] = {}, spiAnswer_ = 0;
    Instant now_{0, 16};
    // What has recently left the antennas, and the place of the newest in that ring.
    Emission emitted_[kHistorySamples] = {};
    size_t position_ = 0, rxDelay_ = 0;
    bool hasSent_ = false;
};
