#include "control/sip/registrar/intake.h"

#define T1_MICROSECONDS 500000.0
/* Behind fewer, the wait tells of one commit and not of the pace. */
#define TELLING_QUEUE 512
#define AVERAGED_OVER 512

void intake_note(struct intake *intake, unsigned ahead, int64_t microseconds)
{
    if (ahead >= TELLING_QUEUE)
        intake->pace += ((double)microseconds / ahead - intake->pace) / AVERAGED_OVER;
}

unsigned intake_enough(const struct intake *intake)
{
    if (intake->pace * INTAKE_MOST <= T1_MICROSECONDS)
        return INTAKE_MOST;
    unsigned in_time = (unsigned)(T1_MICROSECONDS / intake->pace);
    return in_time > INTAKE_LEAST ? in_time : INTAKE_LEAST;
}
