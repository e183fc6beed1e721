// One kernel for each list step of the repairs.
#define AT2FF_ON_DEVICE
#include "cuda/list_driver.cuh"
#include "steps/list_steps.h"

AT2FF_LIST_STEPS(AT2FF_KERNEL)
