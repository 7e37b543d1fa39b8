/* What Python writes for host/training.c: CasADi's two functions, their sizes and their sparsity. */
typedef long long casadi_int;
int value(const double **arguments, double **results, casadi_int *integers, double *scratch, int memory);
int slopes(const double **arguments, double **results, casadi_int *integers, double *scratch, int memory);
enum { ORDER = 2, DRIVERS = 1, OUTPUTS = 1, PARAMETERS = 8, ENTRIES = 12, POINTERS = 3, INTEGERS = 1 };
extern const int row[ENTRIES], column[ENTRIES];
