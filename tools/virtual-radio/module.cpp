// A SoapySDR module whose radios exist only in memory: driver=virtual.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Version.h>
#include <memory>
#include <utility>

#include "receive_stream.hpp"
#include "synchronisation.hpp"
#include "transmit_stream.hpp"

namespace {

using Names = std::vector<std::string>;

constexpr double kN310FirstHz = 2.5e9, kBladeRfFirstRateHz = 4e6;

bool isAmong(const Names &names, const std::string &name) { return std::count(names.begin(), names.end(), name) != 0; }

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(const SoapySDR::Kwargs &args) : radio_(args), synchronisation_(radio_) {
        radio_.options.log("opened");
        radio_.failIfDue("open");
        waitFor(static_cast<long>(1e6 * radio_.options.number("open_for")), [] { return false; });
    }
    ~VirtualRadio() override { radio_.options.log("most_pending_commands", mostPending_); }

    std::string getDriverKey() const override { return "virtual"; }
    std::string getHardwareKey() const override { return "virtual " + radio_.model.name; }
    SoapySDR::Kwargs getHardwareInfo() const override { return {{"fpga_version", radio_.options.text("fpga", "0.15.3")}}; }
    size_t getNumChannels(int) const override {
        return static_cast<size_t>(radio_.options.wholeNumber("channels", static_cast<int>(radio_.model.channels), kMaxChannels));
    }

    std::vector<std::string> getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 1;
        return SOAPY_SDR_CF32;
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &args) override {
        checkPresent();
        if (format != SOAPY_SDR_CF32 || channels.empty()) throw std::runtime_error("only CF32 on named channels");
        const int firstAntenna = direction == SOAPY_SDR_TX ? radio_.firstPort : radio_.firstRow;
        for (const size_t channel : channels) {
            if (channel >= getNumChannels(direction)) throw std::runtime_error("no such channel");
            if (firstAntenna + channel >= kMaxPorts) throw std::runtime_error("the channel lies beyond the air's last port or row");
        }
        if (streams_[direction]) throw std::runtime_error("one stream a direction; close the old one first");
        const Stream *other = streams_[1 - direction].get();
        if (radio_.is(Kind::B210) && other && other->channelCount() != channels.size())
            throw std::runtime_error("2 RX 1 TX and 1 RX 2 TX configurations are not possible");
        if (other && radio_.sides[1 - direction].timed != Stream::hasTimestamps(radio_, channels.size(), Options(args)))
            throw std::runtime_error("the two directions differ in their use of metadata");
        if (direction == SOAPY_SDR_RX) streams_[direction] = std::make_unique<ReceiveStream>(radio_, channels, Options(args));
        else streams_[direction] = std::make_unique<TransmitStream>(radio_, channels, Options(args));
        // Enabling a bladeRF's receiver loses the gain that was set before, though it still reads back.
        if (direction == SOAPY_SDR_RX && radio_.is(Kind::BladeRf)) radio_.rx().gainDb = radio_.model.rxGainDb.maximum();
        return reinterpret_cast<SoapySDR::Stream *>(streams_[direction].get());
    }
    void closeStream(SoapySDR::Stream *handle) override {
        abortIfGone();
        const bool transmits = streams_[SOAPY_SDR_TX].get() == &stream(handle);
        if (transmits) waitFor(static_cast<long>(1e6 * radio_.options.number("close_for")), [] { return false; });
        if (transmits && radio_.is(Kind::BladeRf)) radio_.rx().enabled = false;
        streams_[transmits ? SOAPY_SDR_TX : SOAPY_SDR_RX].reset();
    }
    size_t getStreamMTU(SoapySDR::Stream *handle) const override { return stream(handle).mtu(); }
    int activateStream(SoapySDR::Stream *handle, int flags, long long timeNs, size_t) override {
        return stream(handle).activate(flags, timeNs);
    }
    int deactivateStream(SoapySDR::Stream *handle, int flags, long long) override {
        abortIfGone();
        if (flags != 0) return SOAPY_SDR_NOT_SUPPORTED;
        stream(handle).deactivate();
        return 0;
    }
    int readStream(SoapySDR::Stream *handle, void *const *buffers, size_t count, int &flags, long long &timeNs, long timeoutUs) override {
        return dynamic_cast<ReceiveStream &>(stream(handle)).read(buffers, count, flags, timeNs, timeoutUs);
    }
    int writeStream(SoapySDR::Stream *handle, const void *const *buffers, size_t count, int &flags, long long timeNs, long timeoutUs) override {
        return dynamic_cast<TransmitStream &>(stream(handle)).write(buffers, count, flags, timeNs, timeoutUs);
    }
    int readStreamStatus(SoapySDR::Stream *handle, size_t &, int &, long long &, long timeoutUs) override {
        auto *transmit = dynamic_cast<TransmitStream *>(&stream(handle));
        return transmit ? transmit->status(timeoutUs) : SOAPY_SDR_NOT_SUPPORTED;
    }

    void setSampleRate(int direction, size_t, double rateHz) override {
        hasRxRate_ |= direction == SOAPY_SDR_RX;
        const double clockHz = radio_.options.number("master_clock_rate", 32e6);
        radio_.rateHz = radio_.model.isUsrp() ? clockHz / std::max(1.0, std::round(clockHz / rateHz)) : std::floor(rateHz);
        if (ignores("rate")) radio_.rateHz = clockHz;
        const auto air = radio_.lock();
        air->rateHz = radio_.rateHz;
        radio_.clock.setRate(radio_.rateHz);
        radio_.publishTimebase(air);
    }
    double getSampleRate(int, size_t) const override { return radio_.rateHz; }

    // UHD makes up for OFFSET in its digital stage. A LimeSDR ignores it, and a radio without that stage is off by it.
    void setFrequency(int direction, size_t, double hz, const SoapySDR::Kwargs &args) override {
        const double offsetHz = radio_.is(Kind::Lime) ? 0 : Options(args).number("OFFSET");
        radio_.sides[direction].oscillatorHz = hz + offsetHz + radio_.options.number("mistune");
        radio_.sides[direction].shiftHz = radio_.model.isUsrp() ? -offsetHz : 0;
    }
    void setFrequency(int direction, size_t, const std::string &stage, double hz, const SoapySDR::Kwargs &) override {
        if (isAmong(radio_.model.tuners, stage)) (stage == "RF" ? radio_.sides[direction].oscillatorHz : radio_.sides[direction].shiftHz) = hz;
    }
    double getFrequency(int direction, size_t) const override {
        return radio_.sides[direction].oscillatorHz + (radio_.is(Kind::Lime) ? 0 : radio_.sides[direction].shiftHz);
    }
    double getFrequency(int direction, size_t, const std::string &stage) const override {
        return stage == "RF" ? radio_.sides[direction].oscillatorHz : radio_.sides[direction].shiftHz;
    }
    Names listFrequencies(int, size_t) const override { return radio_.model.tuners; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 6e9}}; }

    // A new bandwidth initialises an N310's board again, which tunes both of its directions.
    void setBandwidth(int direction, size_t, double hz) override {
        const SoapySDR::Range range = radio_.model.bandwidthHz();
        const double newHz = ignores("bandwidth") ? range.maximum() : std::clamp(hz, range.minimum(), range.maximum());
        const bool changes = std::exchange(radio_.sides[direction].bandwidthHz, newHz) != newHz;
        if (changes && radio_.is(Kind::N310)) radio_.tx().oscillatorHz = radio_.rx().oscillatorHz = kN310FirstHz;
    }
    double getBandwidth(int direction, size_t) const override {
        const double hz = radio_.sides[direction].bandwidthHz;
        return hz > 0 ? hz : radio_.model.bandwidthHz().maximum();
    }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {radio_.model.bandwidthHz()}; }

    Names listAntennas(int direction, size_t) const override {
        return direction == SOAPY_SDR_TX ? radio_.model.txAntennas : radio_.model.rxAntennas;
    }
    void setAntenna(int direction, size_t, const std::string &name) override {
        if (!ignores("antenna")) radio_.sides[direction].antenna = name;
    }
    std::string getAntenna(int direction, size_t channel) const override {
        const std::string &chosen = radio_.sides[direction].antenna;
        return !chosen.empty() || listAntennas(direction, channel).empty() ? chosen : listAntennas(direction, channel)[0];
    }

    Names listClockSources() const override { return radio_.model.clockSources; }
    // A bladeRF takes a name that it does not know for its own clock.
    void setClockSource(const std::string &name) override {
        if (radio_.model.isUsrp() && !isAmong(listClockSources(), name)) throw std::runtime_error("unknown clock source " + name);
        synchronisation_.setClockSource(isAmong(listClockSources(), name) && !ignores("clock") ? name : "internal");
        radio_.options.log("external_clock", synchronisation_.clockSource() != "internal");
    }
    std::string getClockSource() const override { return listClockSources().empty() ? "" : synchronisation_.clockSource(); }

    Names listTimeSources() const override { return radio_.model.isUsrp() ? Names{"none", "internal", "external", "gpsdo"} : Names{}; }
    void setTimeSource(const std::string &name) override {
        if (!isAmong(listTimeSources(), name)) throw std::runtime_error("this radio has no time source " + name);
        synchronisation_.setTimeSource(name);
    }
    std::string getTimeSource() const override { return listTimeSources().empty() ? "" : synchronisation_.timeSource(); }

    void setGain(int direction, size_t channel, double decibels) override {
        checkPresent();
        Side &side = radio_.sides[direction];
        if (direction == SOAPY_SDR_RX && radio_.automaticGain && radio_.is(Kind::BladeRf)) radio_.options.log("violation_gain_under_agc");
        if (direction == SOAPY_SDR_RX && channel == 0) {
            radio_.earlierRxGainDb = side.gainDb.load();
            // Except on a B210, the write waits in the queue of timed commands.
            const auto air = radio_.lock();
            const bool waits = radio_.pendingCommands(air) > 0 && !radio_.is(Kind::B210);
            radio_.rxGainChangedAt = waits ? radio_.ownEmitter(air).gpio.lastCommandAt() : radio_.now(air);
        }
        const SoapySDR::Range range = getGainRange(direction, channel);
        if (ignores("gain")) decibels = range.maximum();
        side.gainDb = side.statedGainDb = std::clamp(radio_.is(Kind::BladeRf) ? std::round(decibels) : decibels, range.minimum(), range.maximum());
        radio_.options.log(direction == SOAPY_SDR_TX ? "tx_gain" : "rx_gain", decibels);
    }
    double getGain(int direction, size_t) const override { return radio_.sides[direction].statedGainDb; }
    SoapySDR::Range getGainRange(int direction, size_t) const override {
        return direction == SOAPY_SDR_TX ? radio_.model.txGainDb : radio_.model.rxGainDb;
    }
    bool hasGainMode(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX && (radio_.is(Kind::B210) || radio_.is(Kind::BladeRf));
    }
    void setGainMode(int direction, size_t channel, bool automatic) override {
        if (!hasGainMode(direction, channel)) throw std::runtime_error("this radio has no automatic gain");
        radio_.automaticGain = automatic;
    }
    bool getGainMode(int, size_t) const override { return radio_.automaticGain; }

    Names listSensors() const override {
        if (radio_.is(Kind::N310)) return {"ref_locked", "gps_locked", "temp"};
        if (radio_.is(Kind::Lime)) return {"clock_locked", "lms7_temp"};
        return radio_.model.isUsrp() ? Names{"ref_locked"} : radio_.is(Kind::BladeRf) ? Names{"RFIC_TEMP"} : Names{};
    }
    // A B210's reference loop is idle on the internal clock, and a GPS receiver indoors has no fix.
    std::string readSensor(const std::string &name) const override {
        const bool isLoopIdle = radio_.is(Kind::B210) && synchronisation_.clockSource() == "internal";
        return reading(name, name == "gps_locked" || isLoopIdle || (name == "ref_locked" && synchronisation_.lacksReference()));
    }
    Names listSensors(int, size_t) const override {
        if (radio_.is(Kind::N310)) return {"lo_locked", "ad9371_lo_locked", "lowband_lo_locked"};
        if (radio_.is(Kind::X410)) return {"lo_locked", "lo1_locked", "lo2_locked"};
        return radio_.model.isUsrp() || radio_.is(Kind::Lime) ? Names{"lo_locked"} : Names{};
    }
    // An N310's low-band oscillator is off above 300 MHz, and an X410's first above 3 GHz.
    // A LimeSDR shares one between directions that are tuned alike.
    std::string readSensor(int direction, size_t, const std::string &name) const override {
        const double hz = radio_.sides[direction].oscillatorHz;
        const bool shared = radio_.is(Kind::Lime) && direction == SOAPY_SDR_RX && hz == radio_.sides[SOAPY_SDR_TX].oscillatorHz;
        return reading(name, shared || (name == "lowband_lo_locked" && hz > 300e6) || (name == "lo1_locked" && hz > 3e9));
    }

    bool hasHardwareTime(const std::string &what) const override {
        return what.empty() ? !radio_.is(Kind::Plain) : what == "PPS" && radio_.model.isUsrp();
    }
    long long getHardwareTime(const std::string &what) const override {
        checkPresent();
        radio_.failIfDue("time");
        if (what == "PPS" && !radio_.model.isUsrp()) throw std::runtime_error("this radio has no PPS");
        // Without metadata a bladeRF's counter is held in reset.
        if (radio_.is(Kind::BladeRf) && !radio_.sides[0].timed && !radio_.sides[1].timed) return 0;
        // On a USRP this question waits in the queue of timed commands.
        if (!radio_.is(Kind::B210) && pendingCommands() > 1) radio_.options.log("violation_time_read_behind_commands");
        waitForCommands(0);
        if (what == "PPS") return synchronisation_.timeOfLastPulseNs();
        const auto air = radio_.lock();
        if (!radio_.inBurst) air->letTimePassBetweenBursts();
        const Timebase &timebase = radio_.clock.timebase();
        const Tick now = radio_.now(air);
        // SoapyBladeRF turns its counter into time by the receive rate, even if it only transmits.
        if (radio_.is(Kind::BladeRf) && !hasRxRate_) return SoapySDR::ticksToTimeNs(now + timebase.stampMinusCount, kBladeRfFirstRateHz);
        if (!radio_.is(Kind::Lime)) return radio_.nanoseconds(timebase, now);
        // A LimeSDR's time is the stamp of the last packet that its driver took in.
        return radio_.nanoseconds(timebase, radio_.receiving ? now / 1020 * 1020 : radio_.lastReceived.load());
    }
    void setHardwareTime(long long timeNs, const std::string &what) override {
        if (!radio_.model.isUsrp()) throw std::runtime_error("this radio cannot set that time");
        if (what == "CMD") commandTimeNs_ = timeNs;
        else if (what == "PPS") synchronisation_.setTimeAtNextPulse(timeNs);
        else if (what == "UNKNOWN_PPS") synchronisation_.setTimeAtUnknownPulse(timeNs);
        else if (what.empty()) synchronisation_.setTimeNow(timeNs);
        else throw std::runtime_error("this radio cannot set that time");
    }

    Names listGPIOBanks() const override { return {radio_.is(Kind::B210) ? "FP0" : "FP0A"}; }
    void writeGPIODir(const std::string &, unsigned outputs, unsigned mask) override { outputs_ = (outputs_ & ~mask) | (outputs & mask); }
    void writeGPIO(const std::string &bank, unsigned levels, unsigned mask) override {
        if (bank == listGPIOBanks()[0] + ":CTRL") {
            manual_ = (manual_ & ~mask) | (~levels & mask);
            return;
        }
        const int depth = radio_.is(Kind::B210) ? 2 : kMaxCommands;
        if (pendingCommands() >= depth) radio_.options.log("violation_command_queue_full");
        waitForCommands(depth - 1);
        const auto air = radio_.lock();
        // A command time of 0 means none, whatever the board's clock reads.
        const Tick at = commandTimeNs_ == 0 ? 0 : radio_.count(radio_.clock.timebase(), commandTimeNs_);
        if (at < radio_.now(air)) radio_.options.log("violation_late_command");
        radio_.ownEmitter(air).gpio.push({at, levels & mask & outputs_ & manual_});
        mostPending_ = std::max(mostPending_, radio_.pendingCommands(air));
    }

private:
    static Stream &stream(SoapySDR::Stream *handle) { return *reinterpret_cast<Stream *>(handle); }

    bool ignores(const std::string &setting) const { return radio_.options.text("ignore") == setting; }

    std::string reading(const std::string &sensor, bool isIdle) const {
        if (sensor.find("locked") == std::string::npos) return "40";
        return isIdle || radio_.options.text("unlocked") == sensor ? "false" : "true";
    }

    void checkPresent() const {
        if (radio_.vanished) throw std::runtime_error("the device has been disconnected");
    }

    // libuhd throws from a destructor when a stream of an unplugged radio is stopped or closed.
    void abortIfGone() const {
        if (!radio_.vanished || !radio_.model.isUsrp()) return;
        radio_.options.log("violation_call_after_unplugging");
        std::abort();
    }

    int pendingCommands() const { return radio_.pendingCommands(radio_.lock()); }

    void waitForCommands(int mostLeft) const {
        const auto hasRoom = [&] { return pendingCommands() <= mostLeft; };
        if (!waitFor(100'000, hasRoom)) {
            // A receiving thread may itself be waiting for this call, so time must stop waiting for it.
            const auto air = radio_.lock();
            if (radio_.pendingCommands(air) > 0) {
                const Tick lastAt = radio_.ownEmitter(air).gpio.lastCommandAt();
                air->runsUntil = std::max(air->runsUntil, radio_.clock.timebase().airTime(lastAt + 1) + 1);
            }
        }
        if (!waitFor(10'000'000, hasRoom))
            throw std::runtime_error("timed out waiting for the command queue");
    }

    // Reading the time moves the board's clock on, so even the const calls change these.
    mutable Radio radio_;
    mutable Synchronisation synchronisation_;
    std::unique_ptr<Stream> streams_[2];
    long long commandTimeNs_ = 0;
    unsigned outputs_ = 0, manual_ = 0;
    int mostPending_ = 0;
    bool hasRxRate_ = false;
};

// Whatever is asked for exists. The serial tells two radios in one process apart.
SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    return {{{"label", "Linewave virtual radio"}, {"serial", Options(args).text("serial", "0")}}};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) {
    if (Options(args).number("absent") != 0 || Options(args).isUnplugged()) throw std::runtime_error("no such device");
    return new VirtualRadio(args);
}

const SoapySDR::Registry registration("virtual", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
