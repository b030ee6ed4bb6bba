// A B210's FPGA: its registers, its queues of timed commands, and its two radios on one clock.
#pragma once

#include "ad9361.hpp"
#include "streams.hpp"
#include "timekeeper.hpp"

class Board {
public:
    // The packets that wait for the host: replies and transmit reports, and received samples.
    Packets replies, received;

    explicit Board(const Timekeeper &timekeeper) : time_(timekeeper) {}

    void reset() {
        time_.setAtNextPulse(std::nullopt);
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
    double sampleRateHz() const { return chip_.clockHz() / static_cast<double>(time_.now.ticks); }

    // Turns the chip's settings into factors, which then serve for many samples.
    void updateGains() {
        for (int number = 0; number < kChannels; number++) {
            radios_[number].txGain = amplitude(kTxFullScaleDbm - chip_.txAttenuationDb(number));
            radios_[number].rxGain = kFullScale * amplitude(chip_.rxGainDb(number) - kRxFullScaleDbm);
        }
        const double loopSamples = kLoopDelaySamples + kLoopDelaySeconds * sampleRateHz();
        rxDelay_ = std::min<size_t>(static_cast<size_t>(loopSamples) - kTxDelaySamples, kHistorySamples - 1);
    }

    // An idle board whose own rate is not the air's, as while it opens, must still keep the right time.
    void followAirRate(double rateHz) {
        clockHz_ = chip_.clockHz();
        const bool isInStep = isStreaming() || sampleRateHz() == rateHz;
        ticksPerAirSample_ = isInStep ? 0 : clockHz_ / rateHz;
    }

    void takePulse(double fromSeconds, double untilSeconds) { time_.takePulse(fromSeconds, untilSeconds, clockHz_); }

    // The first half of a sample period: runs the commands that are due, and sends one sample on each channel.
    void transmit() {
        position_++;
        Emission &emission = emitted_[position_ % kHistorySamples];
        emission = {};
        for (int number = 0; number < kChannels; number++) {
            Radio &radio = radios_[number];
            runDueCommands(radio);
            Sample &inFilters = radio.txFilters[position_ % kTxDelaySamples];
            const Sample leaving = std::exchange(inFilters, radio.transmitter.next(time_.now, replies));
            const int port = hasSwitch_ && number == 0 ? radio.registers[kGpioLevels] % kPorts : number;
            emission[port] += leaving * radio.txGain;
        }
        if (radios_[0].transmitter.isSending() && !std::exchange(hasSent_, true)) {
            logValue("tx_oscillator_hz", chip_.txOscillatorHz());
            logValue("tx_filter_hz", chip_.txFilterHz());
        }
    }

    // What left a board, which may be this one, as long ago as this board's receive filters take.
    const Emission &arrivingFrom(const Board &sender) const { return sender.emitted_[(sender.position_ - rxDelay_) % kHistorySamples]; }

    // The second half: receives one sample on each channel.
    void receive(const Emission &emission, const Path &path, Air &air) {
        for (int number = 0; number < kChannels; number++) {
            Radio &radio = radios_[number];
            radio.receiver.obey(time_.now, received);
            if (!radio.receiver.isReceiving()) continue;
            const Sample sample = air.arriving(number, emission, path) * radio.rxGain + air.unitNoise() * kConverterNoise;
            radio.receiver.take(sample, time_.now, received);
        }
        if (ticksPerAirSample_ > 0) time_.advance(ticksPerAirSample_);
        else time_.now.start += time_.now.ticks;
    }

private:
    enum StreamId : uint32_t { kRadio0Commands = 0x10, kRadio1Commands = 0x20, kCoreCommands = 0x40, kRadio1Samples = 0x60 };
    enum CoreRegister { kSpiControl = 9, kSpiData = 10, kCoreReadback = 32, kSynchronise = 48 };
    enum RadioRegister {
        kTest = 21, kCodecIdle = 22, kReadback = 32, kTxControl = 64,
        kRxCommand = 96, kRxTimeHigh = 97, kRxTimeLow = 98, kRxPacketSamples = 100, kRxStreamId = 101,
        kTimeHigh = 128, kTimeLow = 129, kTimeControl = 130, kDecimation = 146, kInterpolation = 186, kGpioLevels = 200,
        kRegisters = 256,
    };
    static constexpr uint32_t kSelectsAd9361 = 1, kSelectsAdf4001 = 2, kTimeSourceMask = 3, kLatchesTime = 4, kLatchesAtPulse = 2;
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
        if (command.address() == kSpiData && (core_[kSpiControl] & kSelectsAdf4001)) writeReferenceLoop(command.value());
        if (command.address() == kSynchronise) {
            time_.select(static_cast<Timekeeper::Source>(command.value() & kTimeSourceMask));
            if (command.value() & kLatchesTime) time_.now.start = timeToSet(radios_[0]);
        }
        const uint64_t readbacks[] = {kCompatibility, spiAnswer_, kStatus | isReferenceLocked_, kLocks};
        replies.push_back(command.reply(time_.now.start, readbacks[core_[kCoreReadback] % std::size(readbacks)]));
    }

    // The ADF4001 locks the board's oscillator to the external reference, unless its function latch turns the charge pump off.
    void writeReferenceLoop(uint32_t spiData) {
        constexpr uint32_t kLatchMask = 3, kFunctionLatch = 2, kChargePumpOff = 1 << 8;
        // The chip's 24 bits are at the top of the word.
        const uint32_t word = spiData >> 8;
        if ((word & kLatchMask) == kFunctionLatch) isReferenceLocked_ = !(word & kChargePumpOff);
    }

    static Tick timeToSet(const Radio &radio) { return joinWords(radio.registers[kTimeHigh], radio.registers[kTimeLow]); }

    // Commands run in order, so a timed one holds up all that follow it. A late one runs at once.
    void runDueCommands(Radio &radio) {
        for (; !radio.commands.empty(); radio.commands.pop_front()) {
            const Packet &command = radio.commands.front();
            if (command.isTimed() && time_.now.isBefore(command.time())) return;
            write(radio, command.address(), command.value());
            const uint32_t *registers = radio.registers;
            const uint64_t readbacks[] = {registers[kTest], time_.now.start, time_.lastPulse(),
                                          joinWords(registers[kCodecIdle], registers[kCodecIdle]), registers[kGpioLevels]};
            replies.push_back(command.reply(time_.now.start, readbacks[registers[kReadback] % std::size(readbacks)]));
        }
    }

    void write(Radio &radio, uint8_t address, uint32_t value) {
        radio.registers[address] = value;
        switch (address) {
        case kTxControl: return radio.transmitter.resetSequence();
        case kRxTimeLow: return radio.receiver.command(radio.registers[kRxCommand], joinWords(radio.registers[kRxTimeHigh], value));
        case kTimeControl: return time_.setAtNextPulse(value & kLatchesAtPulse ? std::optional(timeToSet(radio)) : std::nullopt);
        case kRxPacketSamples: return radio.receiver.setPacketSamples(value);
        case kRxStreamId: return radio.receiver.setStreamId(value);
        // The low byte is the factor of a CIC filter, and the next two bits each add a half-band filter.
        case kDecimation: case kInterpolation: time_.now.ticks = std::max(1u, value & 0xff) << (value >> 8 & 1) << (value >> 9 & 1);
        }
    }

    const bool hasSwitch_ = numberSetting("SWITCH", 0) != 0;
    Ad9361 chip_;
    Radio radios_[kChannels];
    uint32_t core_[kRegisters] = {}, spiAnswer_ = 0;
    Timekeeper time_;
    double clockHz_ = 0;
    // It is 0 while the board's samples are the air's.
    double ticksPerAirSample_ = 0;
    // What has recently left the antennas, and the place of the newest in that ring.
    Emission emitted_[kHistorySamples] = {};
    size_t position_ = 0, rxDelay_ = 0;
    bool hasSent_ = false, isReferenceLocked_ = false;
};
