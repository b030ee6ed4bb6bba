// The flat channel: a complex gain from each transmit port, a column, to each receive antenna, a row.
#pragma once

#include <fstream>
#include <sstream>
#include <string>
#include <utility>

#include "ring.hpp"

// Node a takes the transpose, so rows and columns have the same limit.
constexpr int kMaxPorts = 32;

class ChannelMatrix {
public:
    // The file has a line for each row, of real and imaginary parts. Without a file, column n is joined to row n.
    explicit ChannelMatrix(const std::string &path) {
        std::ifstream file(path);
        for (int row = 0; row < kMaxPorts; row++) {
            if (!file.is_open()) gains_[row][row] = 0.5f;
            std::string line;
            std::getline(file, line);
            std::istringstream numbers(line);
            float re, im;
            for (int column = 0; column < kMaxPorts && numbers >> re >> im; column++) gains_[row][column] = {re, im};
        }
    }

    void transpose() {
        for (int row = 0; row < kMaxPorts; row++)
            for (int column = 0; column < row; column++) std::swap(gains_[row][column], gains_[column][row]);
    }

    // A switch can point past the last column, where nothing is connected.
    Sample gain(int row, int column) const { return column < kMaxPorts ? gains_[row][column] : Sample{}; }

private:
    Sample gains_[kMaxPorts][kMaxPorts] = {};
};
