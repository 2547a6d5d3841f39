/* The rows of `sipweirctl paths`. */
#pragma once

#include "control/admission/management/manager.h"
#include "control/base/json.h"

json_t *path_list(const struct manager *manager);
