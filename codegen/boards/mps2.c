/* Start-up, output and a stopwatch for QEMU's MPS2 boards: AN386 (Cortex-M4F) and AN500 (Cortex-M7). */
#include <stdint.h>
#include <stdio.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CPACR REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004)
#define TIMER_RELOAD REGISTER(0x40000008)
#define TIMER_EXPIRED REGISTER(0x4000000C)

extern uint32_t stack_top[];
int main(void);

int semihost(int operation, const void *argument)
{
    register int result __asm__("r0") = operation;
    register const void *block __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(result) : "r"(block) : "memory");
    return result;
}

int _write(int file, const char *text, int length)
{
    int i;
    (void)file;
    for (i = 0; i < length; i++) {
        semihost(0x03, text + i);
    }
    return length;
}

void _exit(int code)
{
    const uint32_t reason[] = {0x20026, (uint32_t)code};
    for (;;) {
        semihost(0x20, reason);
    }
}

void stopwatch_start(void)
{
    TIMER_EXPIRED = 1;
    TIMER_VALUE = 0xFFFFFFFF;
}

/* In instructions: the emulator gives each 64 ns, and the timer counts every 40 ns. */
unsigned long stopwatch_read(void)
{
    const uint32_t ticks = ~TIMER_VALUE;
    return TIMER_EXPIRED ? 0xFFFFFFFF : ticks / 8 * 5 + (ticks % 8 * 5 + 4) / 8;
}

static void fault(void)
{
    semihost(0x04, "the processor faulted\n");
    _exit(70);
}

void SysTick_Handler(void) __attribute__((weak, alias("fault")));

/* The emulator has loaded the data into RAM, and the rest of that is zero. */
void reset(void)
{
    int code;
    CPACR |= 0xFu << 20; /* the FPU */
    __asm__ volatile("dsb\n\tisb");
    TIMER_RELOAD = 0xFFFFFFFF;
    TIMER_CONTROL = 9; /* on, and noting when it expires */
    code = main();
    fflush(stdout);
    _exit(code);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_top, {reset, fault, fault, fault, fault, fault, [14] = SysTick_Handler}};
