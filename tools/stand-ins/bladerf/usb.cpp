// A libusb whose bus holds one or two bladeRF 2.0s, for the unmodified libbladeRF. This file is the board's USB controller.

#include <cstdio>

#include "../bus.hpp"
#include "nios.hpp"

namespace {

constexpr uint16_t kNuandVendor = 0x2cf0, kBladeRf2Product = 0x5250;
enum Endpoint { kSamplesOut = 0x01, kNiosOut = 0x02 };
enum Request { kIsFpgaLoaded = 1, kTurnRx = 4, kTurnTx = 5, kIsReady = 6, kGetFlashId = 7, kReadCalibration = 110 };
constexpr int32_t kWinbondFlash = 0xef16;
constexpr uint8_t kFirmwareString = 4;
constexpr int kAlternateSettings = 4, kSerialLength = 32;
// A request takes about this long on a real bus.
constexpr std::chrono::microseconds kRequestTime{50};

struct Pending {
    libusb_transfer *transfer;
    double sinceSeconds;
};

}  // namespace

struct libusb_context {
    Transfers finished;
    // Only one thread at a time runs callbacks.
    std::mutex handling;
};

struct libusb_device {
    int number;
    // The context that listed it last, and whether a handle has claimed it.
    libusb_context *context = nullptr;
    bool isClaimed = false;
    Fpga fpga{};
    Nios nios{};
    uint8_t niosAnswer[Nios::kPacketBytes] = {};
    std::deque<Pending> pending[2] = {};
};

struct libusb_device_handle {
    libusb_device *device;
    libusb_context *context;
};

namespace {

constexpr int kMostBoards = 2;

// Neither is ever destroyed, since the clock runs until the process ends.
libusb_device *const devices = new libusb_device[kMostBoards]{{0}, {1}};
Air &air = *new Air;

void finish(libusb_transfer *transfer, libusb_transfer_status status) {
    bus().finish(transfer, status, transfer->dev_handle->context->finished);
}

std::deque<Pending> &queueFor(const libusb_transfer *transfer) {
    return transfer->dev_handle->device->pending[transfer->endpoint == kSamplesOut ? kTx : kRx];
}

void moveMessages(Fpga &fpga, Direction direction, libusb_transfer &transfer) {
    while (!bus().isPaused() && fpga.isOn(direction) && transfer.actual_length < transfer.length) {
        uint8_t *bytes = transfer.buffer + transfer.actual_length;
        if (!(direction == kTx ? fpga.takeMessage(bytes) : fpga.giveMessage(bytes))) return;
        transfer.actual_length += sizeof(Message);
    }
}

void serveTransfers(libusb_device &device) {
    for (const Direction direction : {kRx, kTx})
        for (auto &queue = device.pending[direction]; !queue.empty(); queue.pop_front()) {
            libusb_transfer *transfer = queue.front().transfer;
            const double waitedMs = 1e3 * (wallSeconds() - queue.front().sinceSeconds);
            moveMessages(device.fpga, direction, *transfer);
            if (bus().isUnplugged()) finish(transfer, LIBUSB_TRANSFER_NO_DEVICE);
            else if (transfer->actual_length >= transfer->length) finish(transfer, LIBUSB_TRANSFER_COMPLETED);
            else if (transfer->timeout != 0 && waitedMs > transfer->timeout) finish(transfer, LIBUSB_TRANSFER_TIMED_OUT);
            else break;
        }
}

// Both boards run at the first one's rate.
void step(double seconds) {
    static double samplesOwed = 0;
    const int count = boardCount(kMostBoards);
    const FrontEnd frontEnds[] = {devices[0].nios.frontEnd(), devices[1].nios.frontEnd()};
    if (devices[0].fpga.isStreaming() || devices[1].fpga.isStreaming()) {
        air.setSampleRate(devices[0].nios.sampleRateHz());
        samplesOwed += seconds * devices[0].nios.sampleRateHz();
    }
    if (!devices[0].pending[kRx].empty() || !devices[0].pending[kTx].empty()) bus().noteStreaming();
    for (; samplesOwed >= 1; samplesOwed--) {
        Emission emissions[2];
        for (int number = 0; number < count; number++) emissions[number] = devices[number].fpga.transmit(frontEnds[number]);
        for (int number = 0; number < count; number++) devices[number].fpga.receive(frontEnds[number], emissions[count - 1 - number], air);
    }
    std::for_each(devices, devices + count, serveTransfers);
}

// Writes one field of the calibration page: its length, its name and value as text, and a CRC-16. Returns its end.
uint8_t *writeField(uint8_t *field, const std::string &text) {
    constexpr uint16_t kPolynomial = 0x1021;
    field[0] = static_cast<uint8_t>(text.size());
    uint8_t *end = std::copy(text.begin(), text.end(), field + 1);
    uint16_t crc = 0;
    for (const uint8_t *byte = field; byte < end; byte++) {
        crc ^= *byte << 8;
        for (int bit = 0; bit < 8; bit++) crc = crc << 1 ^ (crc & 0x8000 ? kPolynomial : 0);
    }
    std::memcpy(end, &crc, sizeof crc);
    return end + sizeof crc;
}

int32_t answerRequest(libusb_device &device, uint8_t request, uint16_t value) {
    switch (request) {
    case kIsFpgaLoaded: return textSetting("MISSING") != "images";
    case kIsReady: return 1;
    case kGetFlashId: return kWinbondFlash;
    case kTurnRx: case kTurnTx: device.fpga.turn(request == kTurnTx ? kTx : kRx, value != 0);
    }
    return 0;
}

}  // namespace

extern "C" {

int libusb_init(libusb_context **context) {
    *context = new libusb_context;
    bus().startClock(step);
    return LIBUSB_SUCCESS;
}

void libusb_exit(libusb_context *context) { delete context; }
void libusb_free_device_list(libusb_device **list, int) { delete[] list; }
void libusb_free_config_descriptor(libusb_config_descriptor *) {}
void libusb_close(libusb_device_handle *handle) { delete handle; }
uint8_t libusb_get_bus_number(libusb_device *) { return 1; }
uint8_t libusb_get_device_address(libusb_device *device) { return 2 + device->number; }
int libusb_get_device_speed(libusb_device *) { return LIBUSB_SPEED_SUPER; }
int libusb_set_interface_alt_setting(libusb_device_handle *, int, int) { return LIBUSB_SUCCESS; }

const libusb_version *libusb_get_version() {
    static const libusb_version version{1, 0, 26, 0, "", ""};
    return &version;
}

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    const Guard guard(bus().mutex);
    const int count = bus().isUnplugged() ? 0 : boardCount(kMostBoards);
    *list = new libusb_device *[count + 1]{};
    for (int number = 0; number < count; number++) {
        devices[number].context = context;
        (*list)[number] = devices + number;
    }
    return count;
}

int libusb_get_device_descriptor(libusb_device *, libusb_device_descriptor *descriptor) {
    *descriptor = describeDevice(kNuandVendor, kBladeRf2Product);
    return LIBUSB_SUCCESS;
}

// libbladeRF tells firmware from the boot loader by the number of alternate settings.
int libusb_get_config_descriptor(libusb_device *, uint8_t, libusb_config_descriptor **descriptor) {
    static const libusb_interface interface{nullptr, kAlternateSettings};
    static libusb_config_descriptor configuration;
    configuration.interface = &interface;
    *descriptor = &configuration;
    return LIBUSB_SUCCESS;
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (bus().deniesAccess()) return LIBUSB_ERROR_ACCESS;
    *handle = new libusb_device_handle{device, device->context};
    return LIBUSB_SUCCESS;
}

int libusb_claim_interface(libusb_device_handle *handle, int) {
    return std::exchange(handle->device->isClaimed, true) ? LIBUSB_ERROR_BUSY : LIBUSB_SUCCESS;
}

int libusb_release_interface(libusb_device_handle *handle, int) {
    handle->device->isClaimed = false;
    return LIBUSB_SUCCESS;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *text, int size) {
    std::string answer;
    if (index == kManufacturerString) answer = "Nuand";
    if (index == kProductString) answer = "bladeRF 2.0";
    if (index == kSerialString) answer.assign(kSerialLength, 'a' + handle->device->number);
    if (index == kFirmwareString) answer = "2.4.0";
    return std::snprintf(reinterpret_cast<char *>(text), size, "%s", answer.c_str());
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t, uint8_t request, uint16_t value, uint16_t,
                            unsigned char *data, uint16_t length, unsigned) {
    const Guard guard(bus().mutex);
    if (!bus().takesRequest()) return LIBUSB_ERROR_NO_DEVICE;
    if (request == kReadCalibration) {
        // Erased flash, then the FPGA's size (B is A4) and the oscillator's trim (DAC is 8000).
        std::memset(data, 0xff, length);
        writeField(writeField(data, "BA4"), "DAC8000");
    } else {
        const int32_t answer = answerRequest(*handle->device, request, value);
        std::memcpy(data, &answer, std::min<size_t>(length, sizeof answer));
    }
    return length;
}

// libbladeRF writes a request to the FPGA's processor, and then reads its answer.
int libusb_bulk_transfer(libusb_device_handle *handle, unsigned char endpoint, unsigned char *data, int length, int *moved, unsigned) {
    std::this_thread::sleep_for(kRequestTime);
    const Guard guard(bus().mutex);
    if (!bus().takesRequest()) return LIBUSB_ERROR_NO_DEVICE;
    libusb_device &device = *handle->device;
    *moved = std::min(length, Nios::kPacketBytes);
    if (endpoint == kNiosOut) {
        std::memcpy(device.niosAnswer, data, *moved);
        device.nios.answer(device.niosAnswer, device.fpga);
    } else {
        std::memcpy(data, device.niosAnswer, *moved);
    }
    return LIBUSB_SUCCESS;
}

int libusb_submit_transfer(libusb_transfer *transfer) {
    const Guard guard(bus().mutex);
    if (!bus().takesRequest()) return LIBUSB_ERROR_NO_DEVICE;
    transfer->actual_length = 0;
    queueFor(transfer).push_back({transfer, wallSeconds()});
    return LIBUSB_SUCCESS;
}

int libusb_cancel_transfer(libusb_transfer *transfer) {
    const Guard guard(bus().mutex);
    auto &queue = queueFor(transfer);
    const auto found = std::find_if(queue.begin(), queue.end(), [&](const Pending &pending) { return pending.transfer == transfer; });
    if (found == queue.end()) return LIBUSB_ERROR_NOT_FOUND;
    queue.erase(found);
    finish(transfer, LIBUSB_TRANSFER_CANCELLED);
    return LIBUSB_SUCCESS;
}

int libusb_handle_events_timeout(libusb_context *context, timeval *timeout) {
    bus().awaitFinished(context->finished, *timeout);
    const Guard handling(context->handling);
    bus().runCallbacks(context->finished);
    return LIBUSB_SUCCESS;
}
}
