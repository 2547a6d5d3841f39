#include "dataplane/api/verdict.h"

const struct verdict_info verdicts[VERDICT_COUNT] = {{"none", "Not yet decided", 0},
#define X(id, name, status, meaning) {name, meaning, status},
                                                     VERDICTS(X)
#undef X
};
