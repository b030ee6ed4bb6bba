// The settings of a stand-in, which come from the environment, and its log. README.md lists both.
#pragma once

#include <cstdlib>
#include <fstream>
#include <iomanip>
#include <limits>
#include <string>

constexpr double kNever = std::numeric_limits<double>::infinity();

inline std::string textSetting(const std::string &name) {
    const char *text = std::getenv(("STAND_IN_" + name).c_str());
    return text ? text : "";
}

inline double numberSetting(const std::string &name, double otherwise) {
    const std::string text = textSetting(name);
    return text.empty() ? otherwise : std::atof(text.c_str());
}

// One board hears itself, and two hear each other. A number that the stand-in does not have counts as 1.
inline int boardCount(int most) {
    static const double asked = numberSetting("BOARDS", 1);
    return asked >= 1 && asked <= most ? static_cast<int>(asked) : 1;
}

// Appends `name value` to the file that tests read.
inline void logValue(const std::string &name, double value) {
    const std::string path = textSetting("LOG");
    if (!path.empty()) std::ofstream(path, std::ios::app) << name << ' ' << std::setprecision(12) << value << '\n';
}
