// A libusb whose bus holds up to three B210s, for the unmodified libuhd. This file is the board's USB controller.

#include <cstdio>
#include <cstring>
#include <map>

#include "../bus.hpp"
#include "array.hpp"
#include "board.hpp"

namespace {

constexpr uint16_t kEttusVendor = 0x2500, kB200Product = 0x0020;
enum Endpoint { kSamplesOut = 0x02, kCommandsOut = 0x04, kSamplesIn = 0x86, kRepliesIn = 0x88 };
enum Request {
    kStartFpgaLoad = 0x02, kWriteFpgaData = 0x12, kGetFirmwareVersion = 0x15, kPrepareFpga = 0x55, kResetInterface = 0x72,
    kGetUsbSpeed = 0x80, kGetState = 0x83, kReadEeprom = 0xbb,
};
enum ControllerState : uint8_t { kFpgaReady = 1, kLoadingFpga = 2, kRunning = 4 };
constexpr uint8_t kFirmwareMajor = 8, kUsb3 = 3;
// The EEPROM starts with a signature. The board's own details come from another address.
constexpr uint8_t kEepromSignature[] = {0x43, 0x59, 0x14, 0xb2};
enum EepromOffset { kRevisionAt = 0, kProductAt = 2, kSerialAt = 27 };
constexpr uint8_t kRevision = 6, kB210Code = 2;
// The host's transfers are served this often within a step, so that the FPGA's queues do not overflow at high rates.
constexpr int kSamplesBetweenTransfers = 1024;
// Before the chip has been set up, its registers give no sensible rate.
constexpr double kFastestRateHz = 61.44e6;
constexpr int kMostBoards = 3;

// Each board's internal pulse has a phase of its own.
Timekeeper timekeeperFor(char serial) {
    constexpr double kOwnPulseSeconds[kMostBoards] = {0.23, 0.61, 0.87};
    const bool hasPpsCable = textSetting("NO_PPS").find(serial) == std::string::npos;
    return Timekeeper(kOwnPulseSeconds[serial - 'A'], hasPpsCable);
}

}  // namespace

struct libusb_device {
    char serial;
    Board board{timekeeperFor(serial)};
    ControllerState state = kRunning;
    std::map<int, Transfers> pending{};
};

struct libusb_device_handle {
    libusb_device *device;
};

namespace {

// None of these is ever destroyed, since the clock runs until the process ends.
libusb_device *const devices = new libusb_device[kMostBoards]{{'A'}, {'B'}, {'C'}};
Transfers &finished = *new Transfers;
Air &air = *new Air;
const ArrayChannel &arrayChannel = *new ArrayChannel;

// Moves one transfer's data. Returns false if it has to wait.
bool serve(Board &board, libusb_transfer &transfer) {
    const bool carriesSamples = transfer.endpoint == kSamplesIn || transfer.endpoint == kSamplesOut;
    if (carriesSamples && bus().isPaused()) return false;
    auto *words = reinterpret_cast<uint32_t *>(transfer.buffer);
    transfer.actual_length = transfer.length;
    if (transfer.endpoint == kSamplesOut) return board.takeSamples(words);
    if (transfer.endpoint == kCommandsOut) {
        board.takeCommand(Packet::fromHost(words));
        return true;
    }
    Packets &waiting = carriesSamples ? board.received : board.replies;
    if (waiting.empty()) return false;
    transfer.actual_length = std::min<int>(transfer.length, waiting.front().bytes());
    std::memcpy(words, waiting.front().words.data(), transfer.actual_length);
    waiting.pop_front();
    return true;
}

void serveTransfers(libusb_device &device) {
    for (const int endpoint : {kCommandsOut, kSamplesOut, kSamplesIn, kRepliesIn})
        for (Transfers &queue = device.pending[endpoint]; !queue.empty(); queue.pop_front()) {
            if (bus().isUnplugged()) bus().finish(queue.front(), LIBUSB_TRANSFER_NO_DEVICE, finished);
            else if (serve(device.board, *queue.front())) bus().finish(queue.front(), LIBUSB_TRANSFER_COMPLETED, finished);
            else break;
        }
}

// Runs every board for one sample period.
void runSamplePeriod(int count, double periodSeconds) {
    static double airSeconds = 0;
    const double earlierSeconds = std::exchange(airSeconds, airSeconds + periodSeconds);
    for (int number = 0; number < count; number++) {
        devices[number].board.takePulse(earlierSeconds, airSeconds);
        devices[number].board.transmit();
    }
    if (count == kMostBoards) return arrayChannel.receive(devices[0].board, devices[1].board, devices[2].board, air);
    for (int number = 0; number < count; number++) {
        Board &board = devices[number].board;
        board.receive(board.arrivingFrom(devices[count - 1 - number].board), air.path(), air);
    }
}

// All boards run at the rate of the first that has one.
double airRateHz(int count) {
    for (int number = 0; number < count; number++) {
        const double rateHz = devices[number].board.sampleRateHz();
        if (rateHz > 0) return std::min(rateHz, kFastestRateHz);
    }
    return 0;
}

void step(double seconds) {
    static double samplesOwed = 0;
    const int count = boardCount(kMostBoards);
    const double rateHz = airRateHz(count);
    air.setSampleRate(rateHz);
    for (int number = 0; number < count; number++) {
        devices[number].board.updateGains();
        if (rateHz > 0) devices[number].board.followAirRate(rateHz);
        if (devices[number].board.isStreaming()) bus().noteStreaming();
    }
    samplesOwed += seconds * rateHz;
    do {
        for (int sample = 0; sample < kSamplesBetweenTransfers && samplesOwed >= 1; sample++, samplesOwed--) runSamplePeriod(count, 1 / rateHz);
        std::for_each(devices, devices + count, serveTransfers);
    } while (samplesOwed >= 1);
}

void answerRequest(libusb_device &device, uint8_t request, uint16_t index, unsigned char *data) {
    switch (request) {
    case kPrepareFpga: device.state = kFpgaReady; break;
    case kStartFpgaLoad: device.state = kLoadingFpga; break;
    case kWriteFpgaData: device.state = kRunning; break;
    case kResetInterface: device.board.reset(); break;
    case kGetFirmwareVersion: data[0] = kFirmwareMajor; break;
    case kGetUsbSpeed: data[0] = kUsb3; break;
    case kGetState: data[0] = device.state; break;
    case kReadEeprom:
        if (index == 0) {
            std::memcpy(data, kEepromSignature, sizeof kEepromSignature);
        } else {
            data[kRevisionAt] = kRevision;
            data[kProductAt] = kB210Code;
            data[kSerialAt] = device.serial;
        }
    }
}

}  // namespace

extern "C" {

int libusb_init(libusb_context **context) {
    *context = nullptr;
    bus().startClock(step);
    return LIBUSB_SUCCESS;
}

void libusb_exit(libusb_context *) {}
int libusb_set_option(libusb_context *, libusb_option, ...) { return LIBUSB_SUCCESS; }
const char *libusb_strerror(int code) { return libusb_error_name(code); }
void libusb_free_device_list(libusb_device **, int) {}
void libusb_unref_device(libusb_device *) {}
void libusb_close(libusb_device_handle *handle) { delete handle; }
int libusb_claim_interface(libusb_device_handle *, int) { return LIBUSB_SUCCESS; }
int libusb_release_interface(libusb_device_handle *, int) { return LIBUSB_SUCCESS; }
int libusb_clear_halt(libusb_device_handle *, unsigned char) { return LIBUSB_SUCCESS; }

ssize_t libusb_get_device_list(libusb_context *, libusb_device ***list) {
    static libusb_device *all[] = {devices, devices + 1, devices + 2};
    *list = all;
    const Guard guard(bus().mutex);
    return bus().isUnplugged() ? 0 : boardCount(kMostBoards);
}

int libusb_get_device_descriptor(libusb_device *, libusb_device_descriptor *descriptor) {
    *descriptor = describeDevice(kEttusVendor, kB200Product);
    return LIBUSB_SUCCESS;
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (bus().deniesAccess()) return LIBUSB_ERROR_ACCESS;
    *handle = new libusb_device_handle{device};
    return LIBUSB_SUCCESS;
}

// This manufacturer's name tells libuhd that the firmware is already loaded.
int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *text, int size) {
    const char serial[] = {handle->device->serial, 0};
    const char *answer = index == kManufacturerString ? "Ettus Research LLC" : index == kProductString ? "USRP B200" : serial;
    return std::snprintf(reinterpret_cast<char *>(text), size, "%s", answer);
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned) {
    const Guard guard(bus().mutex);
    if (!bus().takesRequest()) return LIBUSB_ERROR_NO_DEVICE;
    if (type & LIBUSB_ENDPOINT_IN) std::memset(data, 0, length);
    answerRequest(*handle->device, request, index, data);
    return length;
}

// libuhd reads this way only to drain what an earlier program left.
int libusb_bulk_transfer(libusb_device_handle *, unsigned char, unsigned char *, int, int *, unsigned) { return LIBUSB_ERROR_TIMEOUT; }

int libusb_submit_transfer(libusb_transfer *transfer) {
    const Guard guard(bus().mutex);
    if (!bus().takesRequest()) return LIBUSB_ERROR_NO_DEVICE;
    libusb_device &device = *transfer->dev_handle->device;
    device.pending[transfer->endpoint].push_back(transfer);
    serveTransfers(device);
    return LIBUSB_SUCCESS;
}

int libusb_cancel_transfer(libusb_transfer *transfer) {
    const Guard guard(bus().mutex);
    Transfers &queue = transfer->dev_handle->device->pending[transfer->endpoint];
    const auto found = std::find(queue.begin(), queue.end(), transfer);
    if (found == queue.end()) return LIBUSB_ERROR_NOT_FOUND;
    queue.erase(found);
    transfer->actual_length = 0;
    bus().finish(transfer, LIBUSB_TRANSFER_CANCELLED, finished);
    return LIBUSB_SUCCESS;
}

int libusb_handle_events_timeout(libusb_context *, timeval *timeout) {
    bus().awaitFinished(finished, *timeout);
    bus().runCallbacks(finished);
    return LIBUSB_SUCCESS;
}
}
