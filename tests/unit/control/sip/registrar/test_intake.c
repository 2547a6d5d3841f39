/* How the bound on waiting requests follows the store's pace. */
#include <criterion/criterion.h>

#include "control/sip/registrar/intake.h"

static unsigned enough_after(struct intake *intake, unsigned ahead, int64_t each)
{
    for (int i = 0; i < 5000; i++)
        intake_note(intake, ahead, ahead * each);
    return intake_enough(intake);
}

Test(intake, is_what_the_store_does_in_t1_within_bounds)
{
    struct intake intake = {0};

    cr_assert_eq(intake_enough(&intake), INTAKE_MOST);
    cr_assert_eq(enough_after(&intake, 1000, 250), 2000);
    cr_assert_eq(enough_after(&intake, 1000, 5000), INTAKE_LEAST);
    cr_assert_eq(enough_after(&intake, 1000, 30), INTAKE_MOST);
}

Test(intake, is_not_moved_by_slow_commits_of_a_few)
{
    cr_assert_eq(enough_after(&(struct intake){0}, 3, 20000), INTAKE_MOST);
}
