/* A level-set method of second order on a uniform grid, for a Stefan problem in two dimensions.
 *
 * level_set.py writes the problem into problem.h. The level set is a distance within a narrow band,
 * and moves by Adams-Bashforth steps. Each phase takes BDF2 steps with the stencil of Shortley and
 * Weller, solved by successive over-relaxation. Beside the front, u - MELT is fitted as the distance
 * times a quadratic, which gives both the flux and the values beyond the front.
 *
 * Usage: level_set CELLS STEPS OUTPUTS, which prints u and the level set at OUTPUTS + 1 times.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "problem.h"

#define BAND 5.0   /* The band's half-width, in cells. */
#define REACH 3.3  /* The radius of a fit, in cells. */
#define X(p) (X0 + ((p) % nx) * hx)
#define Y(p) (Y0 + ((p) / nx) * hy)
#define SIDE(p) (phi[p] > 0)
#define NEW(count) calloc(count, sizeof(double))

static int nx, ny, nodes;
static double hx, hy, h, *phi, (*foot)[2];

static int clamp(int i, int low, int high) { return i < low ? low : i > high ? high : i; }
static int on_wall(int p) { return p < nx || p >= nodes - nx || (p + 1) % nx < 2; }
static int node_at(const double *at) {
    return clamp(lround((at[0] - X0) / hx), 0, nx - 1) + nx * clamp(lround((at[1] - Y0) / hy), 0, ny - 1);
}

/* Return the first of four nodes about s, with their cubic Lagrange weights and those of the slope. */
static int weights(double s, int count, double *w, double *dw) {
    int first = clamp(floor(s) - 1, 0, count - 4);
    double a = s - first, b = a - 1, c = a - 2, d = a - 3;
    w[0] = -b * c * d / 6, w[1] = a * c * d / 2, w[2] = -a * b * d / 2, w[3] = a * b * c / 6;
    dw[0] = -(b * c + b * d + c * d) / 6, dw[1] = (a * c + a * d + c * d) / 2;
    dw[2] = -(a * b + a * d + b * d) / 2, dw[3] = (a * b + a * c + b * c) / 6;
    return first;
}

/* Return the bicubic interpolant of f at a point, and its gradient. */
static double cubic(const double *f, const double *at, double *gradient) {
    double wx[4], wy[4], dx[4], dy[4], value = 0;
    f += weights((at[0] - X0) / hx, nx, wx, dx) + nx * weights((at[1] - Y0) / hy, ny, wy, dy);
    gradient[0] = gradient[1] = 0;
    for (int j = 0; j < 4; j++, f += nx) {
        double row = 0, slope = 0;
        for (int i = 0; i < 4; i++) row += wx[i] * f[i], slope += dx[i] * f[i];
        value += wy[j] * row, gradient[0] += wy[j] * slope / hx, gradient[1] += dy[j] * row / hy;
    }
    return value;
}

/* Make phi the distance from its zeros within `band`, and find each node's foot on them (Chopp). */
static void redistance(double band, int is_first, double *scratch) {
    for (int p = 0; p < nodes; p++) {
        int q = p, last;
        scratch[p] = copysign(band, phi[p]);
        do { /* Walk down to the front, for a first guess. */
            int next[4] = {q % nx ? q - 1 : q, (q + 1) % nx ? q + 1 : q, q - nx, q + nx};
            last = q;
            for (int k = 0; k < 4; k++)
                if (next[k] >= 0 && next[k] < nodes && fabs(phi[next[k]]) < fabs(phi[q]) - 1e-9 * h) q = next[k];
        } while (q != last && fabs(phi[q]) > h);
        if (fabs(phi[q]) > 2 * h) continue;
        double *at = foot[p], g[2], target[2] = {X(p), Y(p)};
        at[0] = X(q), at[1] = Y(q);
        for (int k = 0; k < 8; k++) {
            double value = cubic(phi, at, g), squared = g[0] * g[0] + g[1] * g[1] + 1e-2;
            double along = ((target[0] - at[0]) * g[1] - (target[1] - at[1]) * g[0]) / squared;
            along = fmax(fmin(along, h), -h), value /= fmax(squared - 1e-2, 0.2);
            at[0] += along * g[1] - value * g[0], at[1] -= along * g[0] + value * g[1];
            if (fabs(along) < 1e-3 * h && fabs(value) < 1e-4 * h) break;
        }
        double distance = hypot(target[0] - at[0], target[1] - at[1]);
        int is_beside = !on_wall(p) && SIDE(p - 1) + SIDE(p + 1) + SIDE(p - nx) + SIDE(p + nx) != 4 * SIDE(p);
        /* Where pieces join, the interpolant rounds off a ridge, and a foot may be gone. */
        int is_found = fabs(cubic(phi, at, g)) < 0.05 * h;
        if (is_beside && (!is_found || (!is_first && fabs(hypot(g[0], g[1]) - 1) > 0.1))) scratch[p] = phi[p];
        else if (is_found) scratch[p] = copysign(fmin(distance, band), phi[p]);
        if (!is_found) at[0] = target[0], at[1] = target[1];
    }
    memcpy(phi, scratch, nodes * sizeof(double));
}

/* Fit (u - MELT) / phi about the node p by a quadratic, to the nodes on one side. */
static void fit(const double *u, int side, int p, double *c) {
    double m[6][7] = {{0}};
    int i0 = p % nx, j0 = p / nx, r = REACH;
    for (int j = clamp(j0 - r, 0, ny - 1); j <= clamp(j0 + r, 0, ny - 1); j++)
        for (int i = clamp(i0 - r, 0, nx - 1); i <= clamp(i0 + r, 0, nx - 1); i++) {
            double x = i - i0, y = j - j0, w = 1 - (x * x + y * y) / (REACH * REACH + 1);
            int q = i + nx * j;
            if (w <= 0 || SIDE(q) != side) continue;
            double d = phi[q] / h, row[7] = {d, d * x, d * y, d * x * x, d * x * y, d * y * y, (u[q] - MELT) / h};
            for (int a = 0; a < 6; a++)
                for (int b = a; b < 7; b++) m[a][b] += w * w * row[a] * row[b];
        }
    for (int a = 0; a < 6; a++) { /* A ridge serves a sliver that has too few nodes. */
        m[a][a] += a ? 1e-3 : 1e-9;
        for (int b = a + 1; b < 6; b++)
            for (int k = b; k < 7; k++) m[b][k] -= m[a][b] / m[a][a] * m[a][k];
    }
    for (int a = 5; a >= 0; a--) {
        c[a] = m[a][6];
        for (int b = a + 1; b < 6; b++) c[a] -= m[a][b] * c[b];
        c[a] /= m[a][a];
    }
}

static double quadratic(const double *c, int p, double x, double y) {
    x = (x - X(p)) / hx, y = (y - Y(p)) / hy;
    return c[0] + x * (c[1] + x * c[3] + y * c[4]) + y * (c[2] + y * c[5]);
}

/* Continue a phase beyond the front, and add its share to the front's speed throughout the band. */
static void extend(double *u, int side, double *speed, double (*fits)[6], char *is_fitted) {
    memset(is_fitted, 0, nodes);
    for (int p = 0; p < nodes; p++) {
        if (fabs(phi[p]) >= BAND * h) continue;
        int q = node_at(foot[p]);
        if (!is_fitted[q]) fit(u, side, q, fits[q]), is_fitted[q] = 1;
        speed[p] += (side ? SIGN : -SIGN) * K[side] / LATENT * quadratic(fits[q], q, foot[p][0], foot[p][1]);
        if (SIDE(p) != side) u[p] = MELT + phi[p] * quadratic(fits[q], q, X(p), Y(p));
    }
}

/* Solve (rate - alpha Laplacian) u = right on one side, from the guess that u holds. */
static void diffuse(double *u, int side, double rate, const double *right, double (*rows)[5], int *own) {
    int count = 0, offsets[4] = {-1, 1, -nx, nx};
    double alpha = ALPHA[side], centre = 2 * alpha * (1 / (hx * hx) + 1 / (hy * hy));
    double jacobi = centre / (rate + centre), omega = 2 / (1 + sqrt(1 - jacobi * jacobi));
    for (int colour = 0; colour < 2; colour++) /* Red nodes, and then black ones. */
        for (int j = 1; j < ny - 1; j++)
            for (int p = j * nx + 1 + (j + colour) % 2; p < (j + 1) * nx - 1; p += 2) {
                if (SIDE(p) != side) continue;
                double *row = rows[count], arm[4], diagonal = rate;
                for (int k = 0; k < 4; k++) {
                    int q = p + offsets[k], s = offsets[k];
                    arm[k] = 1;
                    if (SIDE(q) == side) continue;
                    double share = phi[p] / (phi[p] - phi[q]), bend = (phi[q] - 2 * phi[p] + phi[p - s]) / 2;
                    share += bend * share * (1 - share) / (phi[q] - phi[p]); /* The parabola's zero. */
                    arm[k] = fmin(fmax(share, 1e-6), 1);
                }
                row[4] = right[p];
                for (int k = 0; k < 4; k++) {
                    row[k] = 2 * alpha / (k < 2 ? hx * hx : hy * hy) / (arm[k] * (arm[k] + arm[k ^ 1]));
                    diagonal += row[k];
                    if (SIDE(p + offsets[k]) != side) row[4] += row[k] * MELT, row[k] = 0;
                }
                for (int k = 0; k < 5; k++) row[k] /= diagonal;
                own[count++] = p;
            }
    /* The guess is of second order, so a fixed reduction of its error keeps the method's order. */
    for (int sweep = ceil(log(1e-3) / log(omega - 1)); sweep >= 0; sweep--)
        for (int n = 0; n < count; n++) {
            double *r = rows[n], *v = u + own[n];
            *v += omega * (r[0] * v[-1] + r[1] * v[1] + r[2] * v[-nx] + r[3] * v[nx] + r[4] - *v);
        }
}

/* Print the temperature and the distance from the front, on a grid of `count` by `count` points. */
static void print(double *const *u, int count) {
    int *close = calloc(nodes, sizeof(int)), found = 0;
    for (int p = 0; p < nodes; p++) if (fabs(phi[p]) < 3 * h) close[found++] = p;
    for (int n = 0; n < count * count; n++) {
        double at[2] = {X0 + (X1 - X0) * (n / count) / (count - 1), Y0 + (Y1 - Y0) * (n % count) / (count - 1)};
        double g[2], level = cubic(phi, at, g), least = INFINITY, *nearest = NULL;
        for (int k = 0; k < found && fabs(level) > 2 * h; k++) {
            double *f = foot[close[k]], squared = pow(at[0] - f[0], 2) + pow(at[1] - f[1], 2);
            if (squared < least) least = squared, nearest = f;
        }
        if (nearest) {
            cubic(phi, nearest, g);
            double across = ((at[0] - nearest[0]) * g[0] + (at[1] - nearest[1]) * g[1]) / hypot(g[0], g[1]);
            level = copysign(across * across > 0.9 * least ? across : sqrt(least), level);
        }
        double both[2] = {CONDUCTS[level > 0] ? cubic(u[level > 0], at, g) : MELT, level};
        fwrite(both, sizeof(double), 2, stdout);
    }
    free(close);
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    int cells = atoi(argv[1]), steps = atoi(argv[2]), outputs = atoi(argv[3]);
    h = fmax(X1 - X0, Y1 - Y0) / cells, nx = lround((X1 - X0) / h) + 1, ny = lround((Y1 - Y0) / h) + 1;
    hx = (X1 - X0) / (nx - 1), hy = (Y1 - Y0) / (ny - 1), nodes = nx * ny;
    double dt = (T1 - T0) / steps, *u[2] = {NEW(nodes), NEW(nodes)}, *old[2] = {NEW(nodes), NEW(nodes)};
    double *speed = NEW(nodes), *last = NEW(nodes), *scratch = NEW(nodes), seconds = 0;
    void *table = NEW(6 * nodes), *flags = NEW(nodes);
    char *was_in_band = calloc(nodes, 1);
    clock_t started = clock();
    phi = NEW(nodes), foot = NEW(2 * nodes);
    for (int p = 0; p < nodes; p++) { /* Divided by its slope, a level set is nearly a distance. */
        double x = X(p), y = Y(p), e = 1e-5 * h, value = level(x, y, T0);
        double slope = hypot(level(x + e, y, T0) - level(x - e, y, T0), level(x, y + e, T0) - level(x, y - e, T0)) / (2 * e);
        phi[p] = value / (slope + 1e-3 * fabs(value) / (X1 - X0));
        for (int side = 0; side < 2; side++) u[side][p] = SIDE(p) == side ? initial(side, x, y, T0) : MELT;
    }
    for (int step = 0;; step++) {
        redistance(BAND * h, step == 0, scratch);
        memset(speed, 0, nodes * sizeof(double));
        for (int side = 0; side < 2; side++) if (CONDUCTS[side]) extend(u[side], side, speed, table, flags);
        if (step % (steps / outputs) == 0) {
            seconds += (double)(clock() - started) / CLOCKS_PER_SEC;
            print(u, outputs + 1), started = clock();
        }
        if (step == steps) break;
        double t = T0 + (step + 1) * dt, rate = (step ? 1.5 : 1) / dt;
        for (int p = 0; p < nodes; p++) {
            int is_in_band = fabs(phi[p]) < BAND * h;
            if (is_in_band) phi[p] -= dt * (was_in_band[p] ? 1.5 * speed[p] - 0.5 * last[p] : speed[p]);
            was_in_band[p] = is_in_band, last[p] = speed[p];
        }
        for (int side = 0; side < 2; side++) {
            if (!CONDUCTS[side]) continue;
            for (int j = 0, p = 0; j < ny; j++)
                for (int i = 0; i < nx; i++, p++) {
                    double now = u[side][p], change = step ? now - old[side][p] : 0;
                    old[side][p] = now;
                    if (SIDE(p) != side) continue;
                    scratch[p] = rate * now + change / (2 * dt) + heating(side, X0 + i * hx, Y0 + j * hy, t);
                    u[side][p] = on_wall(p) ? wall(i == 0 ? 0 : i == nx - 1 ? 1 : j == 0 ? 2 : 3, X(p), Y(p), t) : now + change;
                }
            diffuse(u[side], side, rate, scratch, table, flags);
        }
    }
    fwrite(&seconds, sizeof(double), 1, stdout);
    return 0;
}
