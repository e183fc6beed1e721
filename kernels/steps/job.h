// One run of one step over one plane, as both the CPU and the CUDA drivers receive it.
#pragma once

constexpr int kMostInputs = 5, kMostParams = 16;

struct Plane {
    char* data;
    long long stride;  // bytes from one row to the next
};

struct Job {
    Plane inputs[kMostInputs];
    Plane out;
    int width, height;
    float params[kMostParams];  // the fields of the step's Params
};

// The side of the squares that tallies count over and that coarse inputs hold one value for.
constexpr int kCell = 32;

// One run of a list step, whose arrays each have a shape and a type of their own.
constexpr int kMostArrays = 10;

struct Array {
    char* data;
    long long stride;
    int width, height;
    long long bytes;  // of one element
};

struct ListJob {
    Array inputs[kMostArrays];
    Array out;
    float params[kMostParams];
};
