// The air that virtual radios share: transmitted samples and the time, in a file that each process maps.
//
// Time follows the wall clock. By default it also waits for every transmitter and receiver that has fallen behind, so that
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
#include <map>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "emitter.hpp"

constexpr int kMaxEmitters = 8;
constexpr int kMaxReaders = 16;
constexpr size_t kPageBytes = 4096;
// Time waits once it is this far ahead of a receiver.
constexpr double kReaderBacklogSeconds = 0.004;

inline double wallSeconds() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// Forgets a process that has ended. Returns whether there still is one.
inline bool lives(pid_t &pid) {
    if (pid != 0 && kill(pid, 0) != 0) pid = 0;
    return pid != 0;
}

// A receive stream, and the air time up to which it has asked for samples.
struct Reader {
    pid_t pid;
    Tick at;
    bool hasRead;
};

// What a receiver takes from an emitter: a copy of its settings, and its rings, whose past needs no lock.
struct HeardEmitter {
    EmitterSettings settings;
    const Emitter *past;
};

struct AirState {
    pthread_mutex_t mutex;
    bool ready, neverWaits;
    double rateHz, wallAtLastStep;
    Tick now;
    // No receiver holds time back before this.
    Tick runsUntil;
    // A board waits for a pulse until this time. Transmitters between bursts, and streams not yet read, do not hold it back.
    Tick pulseAwaitedUntil;
    Reader readers[kMaxReaders];
    // The first `emitterCount` have been used.
    int emitterCount;
    Emitter emitters[kMaxEmitters];

    // A board that is opened again gets the place that it had, so that it is not heard twice.
    Emitter &claimEmitter(int node, int firstPort) {
        const auto isFree = [](Emitter &emitter) { return !lives(emitter.pid); };
        const auto wasOwn = [&](Emitter &emitter) { return isFree(emitter) && emitter.settings.node == node && emitter.settings.firstPort == firstPort; };
        Emitter *const unused = emitters + emitterCount;
        Emitter *found = std::find_if(emitters, unused, wasOwn);
        if (found == unused && emitterCount == kMaxEmitters) found = std::find_if(emitters, unused, isFree);
        if (found == emitters + kMaxEmitters) throw std::runtime_error("too many transmitters share this air");
        if (found == unused) emitterCount++;
        found->pid = getpid();
        found->settings.node = node;
        found->settings.firstPort = firstPort;
        found->holdsTime = false;
        found->inBurst = false;
        found->gpio.commandCount = 0;
        found->gpio.levels = 0;
        return *found;
    }

    Reader &claimReader() {
        Reader *found = std::find_if(readers, readers + kMaxReaders, [](Reader &reader) { return !lives(reader.pid); });
        if (found == readers + kMaxReaders) throw std::runtime_error("too many receivers share this air");
        *found = {getpid(), now, false};
        return *found;
    }

    // Replaces `heard` with the boards of a node that have transmitted.
    void listEmitters(int node, std::vector<HeardEmitter> &heard) const {
        heard.clear();
        for (const Emitter *emitter = emitters; emitter != emitters + emitterCount; emitter++)
            if (emitter->settings.node == node && emitter->settings.channels > 0) heard.push_back({emitter->settings, emitter});
    }

    // Between bursts nothing holds time but the host's attention, so each of its looks at the time lets a little pass.
    void letTimePassBetweenBursts() {
        constexpr Tick kSamplesPerLook = 500;
        const pid_t pid = getpid();
        for (Emitter *emitter = emitters; emitter != emitters + emitterCount; emitter++)
            if (emitter->pid == pid && !emitter->inBurst) emitter->letAirRunTo(now + kSamplesPerLook);
    }
};

class Air {
public:
    // Radios that name the same file share the air. With no name the radio has its own.
    Air(const std::string &path, bool neverWaits) : state_(path.empty() ? mapFile(path) : sharedMapping(path)) {
        state_->neverWaits = neverWaits;
    }
    Air(const Air &) = delete;

    // Exclusive access, with time brought up to date.
    class Lock {
    public:
        explicit Lock(AirState *state) : state_(state) {
            if (pthread_mutex_lock(&state_->mutex) == EOWNERDEAD) pthread_mutex_consistent(&state_->mutex);
            step();
        }
        Lock(Lock &&other) : state_(std::exchange(other.state_, nullptr)) {}
        ~Lock() {
            if (state_) pthread_mutex_unlock(&state_->mutex);
        }
        AirState *operator->() const { return state_; }

    private:
        void step() {
            AirState &air = *state_;
            const double wall = wallSeconds();
            const Tick due = static_cast<Tick>((wall - air.wallAtLastStep) * air.rateHz);
            air.wallAtLastStep = air.rateHz > 0 ? air.wallAtLastStep + static_cast<double>(due) / air.rateHz : wall;
            const Tick target = air.neverWaits ? air.now + due : furthestAllowed(air.now + due);
            if (target <= air.now) return;
            air.now = target;
            for (int slot = 0; slot < air.emitterCount; slot++) air.emitters[slot].advanceTo(target);
        }

        // How far towards `target` the streams let time run.
        Tick furthestAllowed(Tick target) const {
            AirState &air = *state_;
            for (int slot = 0; slot < air.emitterCount; slot++) {
                Emitter &emitter = air.emitters[slot];
                const Tick limit = emitter.inBurst ? emitter.holdAt : std::max(emitter.holdAt, air.pulseAwaitedUntil);
                if (emitter.holdsTime && limit < target && lives(emitter.pid)) target = limit;
            }
            for (Reader &reader : air.readers) {
                const Tick backlogEnd = reader.at + static_cast<Tick>(kReaderBacklogSeconds * air.rateHz);
                const Tick limit = std::max({backlogEnd, air.runsUntil, reader.hasRead ? 0 : air.pulseAwaitedUntil});
                if (limit < target && lives(reader.pid)) target = limit;
            }
            return target;
        }

        AirState *state_;
    };

    Lock lock() const { return Lock(state_.get()); }

    // Brings an emitter's rings into memory. If time waits for nobody, their first page faults would make everyone late.
    void prepare(const Emitter &emitter, size_t channels) const {
        if (!state_->neverWaits) return;
        const auto touch = [](const void *start, size_t bytes) {
            for (size_t at = 0; at < bytes; at += kPageBytes) static_cast<const volatile char *>(start)[at];
        };
        touch(emitter.sent, channels * sizeof emitter.sent[0]);
    }

private:
    // The radios of one process share a mapping, so that its pages are faulted in only once.
    static std::shared_ptr<AirState> sharedMapping(const std::string &path) {
        static std::mutex mutex;
        static std::map<std::string, std::weak_ptr<AirState>> mappings;
        const std::lock_guard<std::mutex> guard(mutex);
        std::shared_ptr<AirState> state = mappings[path].lock();
        if (!state) mappings[path] = state = mapFile(path);
        return state;
    }

    static std::shared_ptr<AirState> mapFile(const std::string &path) {
        const int file = path.empty() ? memfd_create("air", 0) : open(path.c_str(), O_RDWR | O_CREAT, 0600);
        if (file < 0 || flock(file, LOCK_EX) != 0 || ftruncate(file, sizeof(AirState)) != 0)
            throw std::runtime_error("cannot open the air file " + path);
        void *memory = mmap(nullptr, sizeof(AirState), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        if (memory == MAP_FAILED) throw std::runtime_error("cannot map the air file " + path);
        std::shared_ptr<AirState> state(static_cast<AirState *>(memory), [](AirState *own) { munmap(own, sizeof(AirState)); });
        if (!state->ready) {
            pthread_mutexattr_t attributes;
            pthread_mutexattr_init(&attributes);
            pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
            pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
            pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
            pthread_mutex_init(&state->mutex, &attributes);
            state->wallAtLastStep = wallSeconds();
            state->ready = true;
        }
        flock(file, LOCK_UN);
        close(file);
        return state;
    }

    const std::shared_ptr<AirState> state_;
};
