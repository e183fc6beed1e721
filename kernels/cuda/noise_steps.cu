// One kernel for each step of noise reduction. They are compiled only for those who use it.
#define AT2FF_ON_DEVICE
#include "cuda/list_driver.cuh"
#include "steps/noise/steps.h"

AT2FF_NOISE_STEPS(AT2FF_KERNEL)
