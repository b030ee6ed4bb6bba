// The air that virtual radios share: transmitted samples and the time, in a file that each process maps.
//
// Time follows the wall clock. By default it also waits for a transmitter or receiver that has fallen behind, so that
// nothing underflows or overflows unless a fault is asked for, however busy the computer is.
#pragma once

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <complex>
#include <cstdint>
#include <stdexcept>
#include <string>

using Sample = std::complex<float>;
using Tick = std::int64_t;

constexpr int kMaxChannels = 8;
// One radio transmits, or two that take turns.
constexpr int kMaxEmitters = 2;
constexpr int kMaxReaders = 4;
// The timed writes that an X310 or N310 holds.
constexpr int kMaxCommands = 85;
// Half the ring is the past, and half is the future. No buffer is deeper than a quarter of it.
constexpr Tick kRingSamples = 1 << 21;
constexpr size_t kPageBytes = 4096;
// Time waits once it is this far ahead of a receiver.
constexpr double kReaderBacklogSeconds = 0.004;

inline double wallSeconds() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

inline size_t ringIndex(Tick tick) { return static_cast<size_t>(tick & (kRingSamples - 1)); }

// The gain and the delay of one transmit or receive chain.
struct Chain {
    Sample gain = 1;
    double delaySamples = 0;
};

// What a receiver needs to know of the radio that is on the air.
struct Emitter {
    pid_t pid;
    const void *radio;
    int channels;
    double fullScaleDbm, carrierHz, oscillatorHz;
    // Of a half-duplex node: the errors of its oscillator and its clock, and its transmit chains.
    double cfoHz, ppm;
    Chain chains[kMaxChannels];
};

struct AirState {
    pthread_mutex_t mutex;
    bool ready, neverWaits;
    double rateHz, wallAtLastStep;
    Tick now;
    Emitter emitters[kMaxEmitters];
    // Time may not pass `holdAt` while the process `writer` lives.
    pid_t writer;
    Tick holdAt;
    // No receiver holds time back before this.
    Tick runsUntil;
    struct { pid_t pid; Tick at; } readers[kMaxReaders];
    // Timed GPIO writes, in order.
    struct { Tick at; unsigned levels; } commands[kMaxCommands];
    int commandCount;
    unsigned pins;
    // What the pins were, and what each channel sent, at each recent tick.
    std::uint8_t pinsAt[kRingSamples];
    Sample sent[kMaxEmitters][kMaxChannels][kRingSamples];
};

class Air {
public:
    // Radios that name the same file share the air. With no name the radio has its own.
    Air(const std::string &path, bool neverWaits) {
        const int file = path.empty() ? memfd_create("air", 0) : open(path.c_str(), O_RDWR | O_CREAT, 0600);
        if (file < 0 || flock(file, LOCK_EX) != 0 || ftruncate(file, sizeof(AirState)) != 0)
            throw std::runtime_error("cannot open the air file " + path);
        void *memory = mmap(nullptr, sizeof(AirState), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        if (memory == MAP_FAILED) throw std::runtime_error("cannot map the air file " + path);
        state_ = static_cast<AirState *>(memory);
        if (!state_->ready) {
            pthread_mutexattr_t attributes;
            pthread_mutexattr_init(&attributes);
            pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
            pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
            pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
            pthread_mutex_init(&state_->mutex, &attributes);
            state_->wallAtLastStep = wallSeconds();
            state_->ready = true;
        }
        state_->neverWaits = neverWaits;
        flock(file, LOCK_UN);
        close(file);
    }
    Air(const Air &) = delete;
    ~Air() { munmap(state_, sizeof(AirState)); }

    // Exclusive access, with time brought up to date.
    class Lock {
    public:
        explicit Lock(AirState *state) : state_(state) {
            if (pthread_mutex_lock(&state_->mutex) == EOWNERDEAD) pthread_mutex_consistent(&state_->mutex);
            step();
        }
        Lock(const Lock &) = delete;
        ~Lock() { pthread_mutex_unlock(&state_->mutex); }
        AirState *operator->() const { return state_; }

    private:
        static bool lives(pid_t &pid) {
            if (pid != 0 && kill(pid, 0) != 0) pid = 0;
            return pid != 0;
        }

        void step() {
            AirState &air = *state_;
            const double wall = wallSeconds();
            const Tick due = static_cast<Tick>((wall - air.wallAtLastStep) * air.rateHz);
            air.wallAtLastStep = air.rateHz > 0 ? air.wallAtLastStep + static_cast<double>(due) / air.rateHz : wall;
            Tick target = air.now + due;
            if (!air.neverWaits) {
                if (lives(air.writer)) target = std::min(target, air.holdAt);
                for (auto &reader : air.readers)
                    if (lives(reader.pid))
                        target = std::min(target, std::max(air.runsUntil, reader.at + static_cast<Tick>(kReaderBacklogSeconds * air.rateHz)));
            }
            // One turn of the ring silences all of it, however long nobody looked.
            air.now = std::max(air.now, target - kRingSamples);
            while (air.now < target) advance(target);
        }

        // Moves time on, as far as the next command or the next half of the ring.
        void advance(Tick target) {
            AirState &air = *state_;
            while (air.commandCount > 0 && air.commands[0].at <= air.now) {
                air.pins = air.commands[0].levels;
                std::copy(air.commands + 1, air.commands + air.commandCount, air.commands);
                air.commandCount--;
            }
            const Tick end = std::min(target, air.commandCount > 0 ? air.commands[0].at : target);
            const Tick count = std::min(end - air.now, kRingSamples / 2 - air.now % (kRingSamples / 2));
            std::fill_n(air.pinsAt + ringIndex(air.now), count, static_cast<std::uint8_t>(air.pins));
            for (int slot = 0; slot < kMaxEmitters; slot++)
                for (int channel = 0; channel < air.emitters[slot].channels; channel++)
                    std::fill_n(air.sent[slot][channel] + ringIndex(air.now + kRingSamples / 2), count, Sample{});
            air.now += count;
        }

        AirState *state_;
    };

    Lock lock() const { return Lock(state_); }

    // Brings an emitter's rings into memory. If time waits for nobody, their first page faults would make everyone late.
    void prepare(int slot, size_t channels) const {
        if (!state_->neverWaits) return;
        const auto touch = [](const void *start, size_t bytes) {
            for (size_t at = 0; at < bytes; at += kPageBytes) static_cast<const volatile char *>(start)[at];
        };
        touch(state_->pinsAt, sizeof state_->pinsAt);
        touch(state_->sent[slot], channels * sizeof state_->sent[slot][0]);
    }

    // For the samples of the past, which nothing changes.
    const AirState &past() const { return *state_; }

private:
    AirState *state_;
};
