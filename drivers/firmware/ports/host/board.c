/* The firmware as a POSIX program, with no chips: its ADC gives noise, and it can log what it is handed.
 *
 * usage: host [--trigger PATH] [--log FILE]
 *
 * It serves on a new pty, and prints the URI. Two programs with one --trigger share a trigger line and a ready
 * line, which are named pipes beside PATH. They may share a log too, whose lines are:
 *   rf off|tx|rx, and band SUBCARRIERS WIDTH_HZ
 *   store tx|rx ENTRY 0 CODES, and apply tx|rx ENTRY LEVEL CODES
 *   capture rx WORDS
 * ENTRY is -1 for a direct beam. CODES are each shifter's phase and gain, then each chain's I and Q,
 * for each subcarrier if they differ.
 */
#define _XOPEN_SOURCE 700

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "beamrig.h"

static int line, pulse_pipe = -1, ready_pipe = -1;
static bool transmitting, awaiting_ready;
static uint32_t tones = 1;
static FILE *log_file;

static int must(int result, const char *what)
{
    if (result >= 0) return result;
    perror(what);
    exit(2);
}

/* As on a UART, what nobody reads is lost. */
void beamrig_hw_send(const uint8_t *bytes, size_t count)
{
    static uint8_t queue[2 * BEAMRIG_FRAME_BYTES];
    static size_t queued;
    struct pollfd room = {line, POLLOUT, 0};
    memcpy(queue + queued, bytes, count);
    queued += count;
    if (queued == 1 || queue[queued - 1]) return; /* the frame has not ended */
    for (size_t sent = 0; sent < queued && poll(&room, 1, 100) > 0;) {
        const ssize_t written = write(line, queue + sent, queued - sent);
        if (written <= 0) break;
        sent += (size_t)written;
    }
    queued = 0;
}

uint64_t beamrig_hw_clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000u + (uint64_t)now.tv_nsec;
}

static bool end_log_line(void) { return fputc('\n', log_file) != EOF && !fflush(log_file); }

static bool log_beam(const char *what, const beamrig_beam *beam, int level)
{
    transmitting = beam->transmit;
    if (!log_file) return true;
    fprintf(log_file, "%s %s %d %d", what, beam->transmit ? "tx" : "rx",
            beam->entry == BEAMRIG_DIRECT ? -1 : beam->entry, level);
    for (uint32_t shifter = 0; shifter < BEAMRIG_SHIFTERS; shifter++)
        fprintf(log_file, " %d %d", beamrig_phase(beam, shifter), beamrig_gain(beam, shifter));
    for (uint32_t tone = 0; tone < (beam->per_tone ? tones : 1u); tone++)
        for (uint32_t chain = 0; chain < BEAMRIG_CHAINS; chain++)
            fprintf(log_file, " %d %d", beamrig_tone_i(beam, tone, chain), beamrig_tone_q(beam, tone, chain));
    return end_log_line();
}

bool beamrig_hw_set_band(uint16_t subcarriers, uint64_t width_hz)
{
    tones = subcarriers;
    if (!log_file || tones == 1u) return true;
    fprintf(log_file, "band %d %llu", subcarriers, (unsigned long long)width_hz);
    return end_log_line();
}

bool beamrig_hw_set_rf(beamrig_rf mode)
{
    static const char *const names[] = {"rf off", "rf tx", "rf rx"};
    if (mode != BEAMRIG_RF_OFF) transmitting = mode == BEAMRIG_RF_TRANSMIT;
    return !log_file || (fputs(names[mode], log_file) != EOF && end_log_line());
}

bool beamrig_hw_store(const beamrig_beam *beam) { return log_beam("store", beam, 0); }

bool beamrig_hw_apply(const beamrig_beam *beam, int16_t level) { return log_beam("apply", beam, level); }

/* Pulses are read in the main loop, so nothing can interrupt. */
void beamrig_hw_hold_trigger(bool hold) { (void)hold; }

/* Each pulse is a numbered byte, which the transmitter sends back once it has applied the slot. */
static uint8_t pulses;

void beamrig_hw_pulse(void)
{
    pulses++;
    awaiting_ready = pulse_pipe >= 0 && write(pulse_pipe, &pulses, 1) == 1;
}

bool beamrig_hw_transmitter_ready(void)
{
    struct pollfd ready = {ready_pipe, POLLIN, 0};
    uint8_t number;
    while (awaiting_ready && poll(&ready, 1, 1) > 0 && read(ready_pipe, &number, 1) == 1)
        awaiting_ready = number != pulses;
    return !awaiting_ready;
}

bool beamrig_hw_capture(int16_t words[][BEAMRIG_CHAINS][2], bool *clipped)
{
    static uint32_t noise = 1;
    const int32_t range = 1 << (BEAMRIG_ADC_BITS > 6 ? 6 : BEAMRIG_ADC_BITS);
    *clipped = false;
    if (log_file) fputs("capture rx", log_file);
    for (uint32_t word = 0; word < tones * BEAMRIG_WORDS_PER_SLOT; word++)
        for (int chain = 0; chain < BEAMRIG_CHAINS; chain++)
            for (int part = 0; part < 2; part++) {
                noise = noise * 1664525u + 1013904223u;
                words[word][chain][part] = (int16_t)((int32_t)(noise >> 24) % range - range / 2);
                if (log_file) fprintf(log_file, " %d", words[word][chain][part]);
            }
    return !log_file || end_log_line();
}

static int open_pipe(const char *path, const char *ending)
{
    char name[4096];
    snprintf(name, sizeof name, "%s.%s", path, ending);
    if (mkfifo(name, 0600) && errno != EEXIST) must(-1, name);
    return must(open(name, O_RDWR | O_NONBLOCK), name);
}

static void open_pty(void)
{
    struct termios mode;
    line = must(posix_openpt(O_RDWR | O_NOCTTY), "pty");
    must(grantpt(line), "pty");
    must(unlockpt(line), "pty");
    must(fcntl(line, F_SETFL, O_NONBLOCK), "pty");
    /* The far end stays open here too, so that the line outlives each controller. */
    const int far_end = must(open(ptsname(line), O_RDWR | O_NOCTTY), "pty");
    must(tcgetattr(far_end, &mode), "pty");
    mode.c_iflag = mode.c_oflag = mode.c_lflag = 0;
    must(tcsetattr(far_end, TCSANOW, &mode), "pty");
    printf("serial:%s\n", ptsname(line));
    fflush(stdout);
}

int main(int count, char **words)
{
    for (int i = 1; i < count; i += 2) {
        if (i + 1 < count && !strcmp(words[i], "--trigger")) {
            pulse_pipe = open_pipe(words[i + 1], "pulse");
            ready_pipe = open_pipe(words[i + 1], "ready");
        } else if (i + 1 < count && !strcmp(words[i], "--log")) {
            static char whole_lines[1 << 20];
            log_file = fopen(words[i + 1], "a");
            must(log_file ? setvbuf(log_file, whole_lines, _IOFBF, sizeof whole_lines) : -1, words[i + 1]);
        } else {
            fprintf(stderr, "usage: %s [--trigger PATH] [--log FILE]\n", words[0]);
            return 2;
        }
    }
    beamrig_start((uint32_t)beamrig_hw_clock_ns() ^ (uint32_t)getpid() << 16);
    open_pty();
    for (;;) {
        uint8_t bytes[4096];
        struct pollfd inputs[] = {{line, POLLIN, 0}, {transmitting ? pulse_pipe : -1, POLLIN, 0}};
        poll(inputs, 2, 20);
        while (transmitting && pulse_pipe >= 0 && read(pulse_pipe, bytes, 1) == 1) {
            beamrig_trigger();
            if (write(ready_pipe, bytes, 1) != 1) perror("the ready line");
        }
        const ssize_t got = read(line, bytes, sizeof bytes);
        beamrig_serve(bytes, got > 0 ? (size_t)got : 0);
    }
}
