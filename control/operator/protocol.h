/*
 * Between sipweirctl and the control process, over a Unix socket in the run directory.
 *
 * The client sends one line of JSON: {"command": "user add", "argument": ..., "password": ...},
 * with each option under its own name.
 * It gets a line {"row": ...} for each row of a listing, and then one line that ends the answer:
 * {"result": ...} or {"error": "why"}.
 */
#pragma once

#define ADMIN_SOCKET "control.sock"
