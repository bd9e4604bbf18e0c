/* The firmware on a bare Cortex-M3: Arm's MPS2 board with the AN385 image, as qemu-system-arm models it.
 *
 * UART 0 carries the protocol and timer 0 is the clock. UART 1 stands for the trigger line, a byte for a
 * pulse. There is no array: RF lights an LED, and the ADC gives the applied beam's first phase code and level.
 */
#include "beamrig.h"

typedef struct {
    volatile uint32_t data, state, control, interrupts, divider;
} uart;

typedef struct {
    volatile uint32_t control, value, reload;
} timer;

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define LINE ((uart *)0x40004000u)
#define TRIGGER ((uart *)0x40005000u)
#define TIMER ((timer *)0x40000000u)
#define LEDS REGISTER(0x40028000u)
#define SYSTICK_CONTROL REGISTER(0xE000E010u)
#define SYSTICK_RELOAD REGISTER(0xE000E014u)
#define IRQ_ENABLE REGISTER(0xE000E100u)
#define IRQ_DISABLE REGISTER(0xE000E180u)

#define CLOCK_HZ 25000000u
#define TRANSMITTER_NS 100000u

enum { TX_FULL = 1, RX_FULL = 2, RX_INTERRUPT = 2, TX_RX_AND_RX_INTERRUPT = 11 };
enum { LINE_IRQ = 0, TRIGGER_IRQ = 2 };

/* From link.ld. */
extern uint32_t data_image[], data_start[], data_end[], zero_start[], zero_end[], stack_top[];

__attribute__((section(".kept"))) static uint32_t boots;
static uint64_t pulsed_ns;
static int16_t applied[2];

static void write_byte(uart *port, uint8_t byte)
{
    while (port->state & TX_FULL) continue;
    port->data = byte;
}

void beamrig_hw_send(const uint8_t *bytes, size_t count)
{
    while (count--) write_byte(LINE, *bytes++);
}

/* The timer counts down and wraps in 171 s; the main loop reads it far more often. */
uint64_t beamrig_hw_clock_ns(void)
{
    static uint64_t cycles;
    cycles += ~TIMER->value - (uint32_t)cycles;
    return cycles * (1000000000u / CLOCK_HZ);
}

bool beamrig_hw_set_rf(beamrig_rf mode)
{
    LEDS = mode;
    return true;
}

bool beamrig_hw_store(const beamrig_beam *beam)
{
    (void)beam;
    return true;
}

bool beamrig_hw_apply(const beamrig_beam *beam, int16_t level)
{
    applied[0] = (int16_t)beamrig_phase(beam, 0);
    applied[1] = level;
    return true;
}

void beamrig_hw_hold_trigger(bool hold)
{
    __asm__ volatile("" ::: "memory");
    if (hold) IRQ_DISABLE = 1u << TRIGGER_IRQ;
    else IRQ_ENABLE = 1u << TRIGGER_IRQ;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
}

void beamrig_hw_pulse(void)
{
    write_byte(TRIGGER, 1);
    pulsed_ns = beamrig_hw_clock_ns();
}

bool beamrig_hw_transmitter_ready(void) { return beamrig_hw_clock_ns() - pulsed_ns >= TRANSMITTER_NS; }

static uint32_t tones = 1;

bool beamrig_hw_set_band(uint16_t subcarriers, uint64_t width_hz)
{
    (void)width_hz;
    tones = subcarriers;
    return true;
}

bool beamrig_hw_capture(int16_t words[][BEAMRIG_CHAINS][2], bool *clipped)
{
    for (uint32_t word = 0; word < tones * BEAMRIG_WORDS_PER_SLOT; word++)
        for (int chain = 0; chain < BEAMRIG_CHAINS; chain++)
            for (int part = 0; part < 2; part++)
                words[word][chain][part] = (int16_t)(applied[part] % ((int32_t)1 << (BEAMRIG_ADC_BITS - 1)));
    *clipped = false;
    return true;
}

static void on_trigger(void)
{
    TRIGGER->interrupts = RX_INTERRUPT;
    if (TRIGGER->state & RX_FULL) {
        (void)TRIGGER->data;
        beamrig_trigger();
    }
}

/* A byte or a tick only has to wake the main loop. */
static void on_wake(void) { LINE->interrupts = RX_INTERRUPT; }

static void on_fault(void)
{
    (void)beamrig_hw_set_rf(BEAMRIG_RF_OFF);
    for (;;) __asm__ volatile("wfi");
}

void on_reset(void);

void on_reset(void)
{
    for (uint32_t *to = data_start, *from = data_image; to < data_end;) *to++ = *from++;
    for (uint32_t *to = zero_start; to < zero_end;) *to++ = 0;
    TIMER->reload = TIMER->value = 0xFFFFFFFFu;
    TIMER->control = 1;
    LINE->divider = TRIGGER->divider = CLOCK_HZ / 115200u;
    LINE->control = TRIGGER->control = TX_RX_AND_RX_INTERRUPT;
    SYSTICK_RELOAD = CLOCK_HZ / 50u;
    SYSTICK_CONTROL = 7; /* on, interrupting, from the core's clock */
    IRQ_ENABLE = 1u << LINE_IRQ;
    boots += 1u + (uint32_t)beamrig_hw_clock_ns(); /* a new emulator has no count, but its timing varies */
    beamrig_start(boots);
    for (;;) {
        __asm__ volatile("cpsid i");
        if (!(LINE->state & RX_FULL)) __asm__ volatile("wfi");
        __asm__ volatile("cpsie i");
        const bool full = LINE->state & RX_FULL;
        const uint8_t byte = full ? (uint8_t)LINE->data : 0u;
        (void)beamrig_hw_clock_ns();
        beamrig_serve(&byte, full);
    }
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[18])(void); /* from exception 1; interrupt n is exception 16 + n */
} vectors = {
    stack_top,
    {on_reset, on_fault, on_fault, [14] = on_wake, [15 + LINE_IRQ] = on_wake, [15 + TRIGGER_IRQ] = on_trigger},
};
