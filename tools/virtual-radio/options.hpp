// The device arguments of a virtual radio. README.md lists them.
#pragma once

#include <SoapySDR/Types.hpp>
#include <fstream>
#include <limits>
#include <stdexcept>
#include <string>

constexpr double kNever = std::numeric_limits<double>::infinity();

class Options {
public:
    explicit Options(SoapySDR::Kwargs args) : args_(std::move(args)) {}

    bool has(const std::string &key) const { return args_.count(key) != 0; }

    std::string text(const std::string &key, const std::string &otherwise = "") const {
        return has(key) ? args_.at(key) : otherwise;
    }

    double number(const std::string &key, double otherwise = 0) const { return has(key) ? std::stod(text(key)) : otherwise; }

    // Throws unless the value lies between 0 and `most`.
    int wholeNumber(const std::string &key, int otherwise, int most) const {
        const double value = number(key, otherwise);
        if (value >= 0 && value <= most && value == static_cast<int>(value)) return static_cast<int>(value);
        throw std::runtime_error(key + " must be a whole number from 0 to " + std::to_string(most));
    }

    // The radio is unplugged for as long as the file that `unplugged` names exists.
    bool isUnplugged() const { return has("unplugged") && std::ifstream(text("unplugged")).good(); }

    // Appends `name value` to the file that tests read.
    void log(const std::string &name, double value = 1) const {
        if (has("log")) std::ofstream(text("log"), std::ios::app) << name << ' ' << value << '\n';
    }

private:
    SoapySDR::Kwargs args_;
};

// A fault that strikes when a stream has moved so many seconds of samples: at NAME_at, then each NAME_every until NAME_until.
class Fault {
public:
    Fault(const Options &options, const std::string &name)
        : everySeconds_(options.number(name + "_every", kNever)),
          untilSeconds_(options.number(name + "_until", kNever)),
          atSeconds_(options.number(name + "_at", everySeconds_)) {}

    bool hasBegun(double seconds) const { return seconds >= atSeconds_; }

    bool strikes(double seconds) {
        if (!hasBegun(seconds) || seconds > untilSeconds_) return false;
        atSeconds_ += everySeconds_;
        return true;
    }

private:
    double everySeconds_, untilSeconds_, atSeconds_;
};
