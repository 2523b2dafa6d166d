/* The floor for a regular grid: explicit Euler on five points.
   Usage: explicit CELLS HUMAN_DIFFUSION DAYS STEPS OUTPUT. Writes u and then v as doubles. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static void mirror(double *y, int n) {
    for (int k = 1; k < n - 1; k++) {
        y[k] = y[2 * n + k];
        y[(n - 1) * n + k] = y[(n - 3) * n + k];
        y[k * n] = y[k * n + 2];
        y[k * n + n - 1] = y[k * n + n - 3];
    }
}

static void step(const double *restrict u, const double *restrict v, double *restrict next_u,
                 double *restrict next_v, int n, double dt, double D, double d) {
    for (int j = 1; j < n - 1; j++)
        for (int k = j * n + 1; k < j * n + n - 1; k++) {
            double lu = u[k - 1] + u[k + 1] + u[k - n] + u[k + n] - 4 * u[k];
            double lv = v[k - 1] + v[k + 1] + v[k - n] + v[k + n] - 4 * v[k];
            next_u[k] = u[k] + dt * (D * lu + 0.2 * v[k] * (1 - u[k]) - 0.1 * u[k]);
            next_v[k] = v[k] + dt * (d * lv + 0.1 * u[k] * (1 - v[k]) - 0.1 * v[k]);
        }
}

int main(int count, char **words) {
    if (count != 6) return 2;
    int cells = atoi(words[1]), steps = atoi(words[4]), n = cells + 3;
    double h = 200.0 / cells, D = atof(words[2]), dt = atof(words[3]) / steps, *y[4];
    for (int k = 0; k < 4; k++) y[k] = calloc((size_t)n * n, sizeof(double));
    for (int j = 1; j < n - 1; j++)
        for (int i = 1; i < n - 1; i++)
            y[0][j * n + i] = 0.1 * exp(-(pow((i - 1) * h - 100, 2) + pow((j - 1) * h - 100, 2)) / 50);
    clock_t start = clock();
    int now = 0;
    for (int s = 0; s < steps; s++, now = 2 - now) {
        mirror(y[now], n);
        mirror(y[now + 1], n);
        step(y[now], y[now + 1], y[2 - now], y[3 - now], n, dt, D / (h * h), 0.008838 / (h * h));
    }
    printf("%g\n", (double)(clock() - start) / CLOCKS_PER_SEC);
    FILE *file = fopen(words[5], "wb");
    for (int k = now; k < now + 2; k++)
        for (int j = 1; j < n - 1; j++) fwrite(y[k] + j * n + 1, sizeof(double), n - 2, file);
    return fclose(file);
}
