// What the stand-ins' USB buses share: one lock, the thread that moves time on, and the injected faults.
#pragma once

#include <libusb-1.0/libusb.h>
#include <pthread.h>
#include <signal.h>

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

#include "settings.hpp"

using Guard = std::unique_lock<std::mutex>;
using Transfers = std::deque<libusb_transfer *>;

// The indexes of the strings in a device's descriptor.
enum StringIndex : uint8_t { kManufacturerString = 1, kProductString = 2, kSerialString = 3 };

inline double wallSeconds() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

class Bus {
public:
    // Guards the bus and every board on it.
    std::mutex mutex;

    // Calls `step(seconds)` with the lock held, about twice a millisecond, on a thread of its own.
    // Time that this thread itself loses is not made up, since real hardware would not have lost it.
    void startClock(void (*step)(double)) {
        std::call_once(started_, [=] { std::thread([=] { runClock(step); }).detach(); });
    }

    // Faults are timed from when a board first moves samples.
    void noteStreaming() { hasStreamed_ = true; }

    // Counts one request from the host, and returns whether there is still a board to answer it.
    bool takesRequest() {
        requests_++;
        return !isUnplugged();
    }

    bool isUnplugged() const { return streamedSeconds_ > unplugAt_ || requests_ > unplugAtRequest_; }
    bool isPaused() const { return streamedSeconds_ > pauseAt_ && streamedSeconds_ < pauseAt_ + pauseFor_; }
    bool deniesAccess() const { return textSetting("MISSING") == "permission"; }

    // Hands a transfer back to the host, whose event thread takes it from `finished`.
    void finish(libusb_transfer *transfer, libusb_transfer_status status, Transfers &finished) {
        transfer->status = status;
        finished.push_back(transfer);
        news_.notify_all();
    }

    void awaitFinished(const Transfers &finished, const timeval &timeout) {
        Guard guard(mutex);
        const auto time = std::chrono::seconds(timeout.tv_sec) + std::chrono::microseconds(timeout.tv_usec);
        if (finished.empty()) news_.wait_for(guard, time);
    }

    // A callback may submit a transfer, so it runs without the lock.
    void runCallbacks(Transfers &finished) {
        for (Guard guard(mutex); !finished.empty(); guard.lock()) {
            libusb_transfer *transfer = finished.front();
            finished.pop_front();
            guard.unlock();
            transfer->callback(transfer);
        }
    }

private:
    static constexpr std::chrono::microseconds kStep{400};
    static constexpr double kLongestStepSeconds = 0.002;
    // Above Linewave's own radio threads. Without the right to it, the clock runs at the usual priority.
    static constexpr int kClockPriority = 2;

    void runClock(void (*step)(double)) {
        const sched_param priority{kClockPriority};
        pthread_setschedparam(pthread_self(), SCHED_FIFO, &priority);
        for (double last = wallSeconds();;) {
            std::this_thread::sleep_for(kStep);
            const double now = wallSeconds();
            const double seconds = std::min(now - last, kLongestStepSeconds);
            last = now;
            Guard guard(mutex);
            if (hasStreamed_) streamedSeconds_ += seconds;
            if (streamedSeconds_ > killAt_) raise(SIGKILL);
            step(seconds);
        }
    }

    const double unplugAt_ = numberSetting("UNPLUG_AT", kNever);
    const double unplugAtRequest_ = numberSetting("UNPLUG_AT_REQUEST", kNever);
    const double pauseAt_ = numberSetting("PAUSE_AT", kNever);
    const double pauseFor_ = numberSetting("PAUSE_FOR", 2);
    const double killAt_ = numberSetting("KILL_AT", kNever);
    bool hasStreamed_ = false;
    double streamedSeconds_ = 0;
    double requests_ = 0;
    std::once_flag started_;
    std::condition_variable news_;
};

// It is never destroyed, since its thread runs until the process ends.
inline Bus &bus() {
    static Bus &bus = *new Bus;
    return bus;
}

inline libusb_device_descriptor describeDevice(uint16_t vendor, uint16_t product) {
    libusb_device_descriptor descriptor{};
    descriptor.idVendor = vendor;
    descriptor.idProduct = product;
    descriptor.iManufacturer = kManufacturerString;
    descriptor.iProduct = kProductString;
    descriptor.iSerialNumber = kSerialString;
    return descriptor;
}

// The parts of libusb that are the same for every board. Each stand-in is one source file, so they are defined here.
extern "C" {
libusb_transfer *libusb_alloc_transfer(int) { return static_cast<libusb_transfer *>(std::calloc(1, sizeof(libusb_transfer))); }
void libusb_free_transfer(libusb_transfer *transfer) { std::free(transfer); }
int libusb_reset_device(libusb_device_handle *) { return LIBUSB_SUCCESS; }

const char *libusb_error_name(int code) {
    switch (code) {
    case LIBUSB_ERROR_ACCESS: return "LIBUSB_ERROR_ACCESS";
    case LIBUSB_ERROR_NO_DEVICE: return "LIBUSB_ERROR_NO_DEVICE";
    case LIBUSB_TRANSFER_NO_DEVICE: return "LIBUSB_TRANSFER_NO_DEVICE";
    default: return "LIBUSB_ERROR_OTHER";
    }
}
}
