/* The floor for a regular grid: five points, single precision, and Runge-Kutta-Chebyshev steps.
   Usage: explicit CELLS HUMAN_DIFFUSION STEP OUTPUT DAY...
   Writes u on each day as floats, and prints the seconds of stepping. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MOST 2000 /* stages */
#define DAMPING 3.0 /* the usual 2/13 lets the stiff start grow, between the reactions */
#define INSIDE for (int j = 1; j < n - 1; j++) for (int k = j * n + 1; k < j * n + n - 1; k++)
#define LAPLACE(y) (y[k - 1] + y[k + 1] + y[k - n] + y[k + n] - 4 * y[k])

static int n, stages;
static float *work[3];
static double mu[MOST], nu[MOST], push[MOST], pull[MOST];

static void mirror(float *y) {
    for (int k = 1; k < n - 1; k++) {
        y[k] = y[2 * n + k];
        y[(n - 1) * n + k] = y[(n - 3) * n + k];
        y[k * n] = y[k * n + 2];
        y[k * n + n - 1] = y[k * n + n - 3];
    }
}

/* As few stages as are stable for the spectral radius times the step. */
static void plan(double radius) {
    double w, T[MOST] = {1}, T1[MOST] = {0, 1}, T2[MOST] = {0}, b[MOST];
    stages = 1;
    do {
        if (++stages == MOST) exit(2);
        T[1] = w = 1 + DAMPING / stages / stages;
        for (int s = 2; s <= stages; s++) {
            T[s] = 2 * w * T[s - 1] - T[s - 2];
            T1[s] = 2 * T[s - 1] + 2 * w * T1[s - 1] - T1[s - 2];
            T2[s] = 4 * T1[s - 1] + 2 * w * T2[s - 1] - T2[s - 2];
            b[s] = T2[s] / T1[s] / T1[s];
        }
    } while ((1 + w) * T2[stages] / T1[stages] < radius);
    b[0] = b[1] = b[2];
    double scale = T1[stages] / T2[stages];
    push[1] = b[1] * scale;
    for (int s = 2; s <= stages; s++) {
        mu[s] = 2 * w * b[s] / b[s - 1];
        nu[s] = -b[s] / b[s - 2];
        push[s] = 2 * scale * b[s] / b[s - 1];
        pull[s] = (1 - b[s - 1] * T[s - 1]) * push[s];
    }
}

/* Stages hold the change of u, which keeps rounding small. Each replaces the last but one. */
static void stage(const float *restrict first, const float *restrict last, float *restrict next,
                  float a, float b, float c, float d) {
    INSIDE next[k] = a * last[k] + b * next[k] + c * LAPLACE(last) + d * first[k];
}

static void diffuse(float *u, float D) {
    float *first = work[0], *last = work[1], *next = work[2], *spare;
    mirror(u);
    INSIDE first[k] = D * LAPLACE(u), last[k] = (float)push[1] * first[k], next[k] = 0;
    for (int s = 2; s <= stages; s++, spare = last, last = next, next = spare) {
        mirror(last);
        stage(first, last, next, mu[s], nu[s], push[s] * D, push[s] - pull[s]);
    }
    INSIDE u[k] += last[k];
}

/* One stage of Runge-Kutta for the reactions and the mosquitoes' slow diffusion. */
static void react(const float *u0, const float *v0, const float *u, float *v,
                  float *restrict next_u, float *restrict next_v, float dt, float d) {
    mirror(v);
    INSIDE {
        next_u[k] = u0[k] + dt * (0.2f * v[k] * (1 - u[k]) - 0.1f * u[k]);
        next_v[k] = v0[k] + dt * (d * LAPLACE(v) + 0.1f * u[k] * (1 - v[k]) - 0.1f * v[k]);
    }
}

int main(int count, char **words) {
    if (count < 6) return 2;
    n = atoi(words[1]) + 3;
    double h = 200.0 / (n - 3), D = atof(words[2]) / h / h, d = 0.008838 / h / h, t = 0;
    float *y[6], *u, *v;
    for (int k = 0; k < 9; k++) *(k < 6 ? y + k : work + k - 6) = calloc(n * n, sizeof(float));
    u = y[0], v = y[1];
    INSIDE u[k] = 0.1 * exp(-(pow((k % n - 1) * h - 100, 2) + pow((j - 1) * h - 100, 2)) / 50);
    FILE *file = fopen(words[4], "wb");
    clock_t start = clock();
    for (int day = 5; day < count; t = atof(words[day++])) {
        int steps = ceil((atof(words[day]) - t) / atof(words[3]));
        double dt = (atof(words[day]) - t) / steps;
        plan(8 * D * dt);
        /* Strang's splitting, so that the many stages are of one array. */
        for (int s = 0; s <= steps; s++) {
            double part = s % steps ? dt : dt / 2;
            react(u, v, u, v, y[2], y[3], part / 3, d);
            react(u, v, y[2], y[3], y[4], y[5], part / 2, d);
            react(u, v, y[4], y[5], y[2], y[3], part, d);
            float *old_u = u, *old_v = v;
            u = y[2], v = y[3], y[2] = old_u, y[3] = old_v;
            if (s < steps) diffuse(u, D * dt);
        }
        for (int j = 1; j < n - 1; j++) fwrite(u + j * n + 1, sizeof(float), n - 2, file);
    }
    printf("%g\n", (double)(clock() - start) / CLOCKS_PER_SEC);
    return fclose(file);
}
