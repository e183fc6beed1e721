// Every step, by the name that Python asks for. Both drivers instantiate this list.
#pragma once
#include "paper.h"

#define AT2FF_STEPS(X) X(Extremes) X(Paper3) X(Paper5)
