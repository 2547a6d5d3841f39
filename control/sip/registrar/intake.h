/*
 * How many requests may wait for the registrar's store. An answer that takes longer than T1 brings
 * a retransmission, which is more work, so past that a quick 503 serves better. The bound follows
 * the store's pace, since that differs tenfold between disks and CPUs.
 */
#pragma once

#include <stdint.h>

#define INTAKE_LEAST 1280 /* more than one commit's worth, so that the store never waits */
#define INTAKE_MOST 4096

/* Start with zeros. */
struct intake {
    double pace; /* microseconds for each request, lately */
};

/* A request that found `ahead` others waiting was answered after this long. */
void intake_note(struct intake *intake, unsigned ahead, int64_t microseconds);
unsigned intake_enough(const struct intake *intake);
