// The twin of ar1.py: one work item fits one patch. VISITS and MAX_ITERATIONS are defined by the host.

#define PATCH 27
#define CENTRE 13

inline int neighbour(int voxel, int n, int nj, int nk) {
    return voxel + ((n / 9 - 1) * nj + n / 3 % 3 - 1) * nk + n % 3 - 1;
}

__kernel void fit_patches(__global const float *series, __global const float *initial,
                          __global const uchar *inside, __global const float *tau, float f,
                          float tolerance, float max_rate, float max_rate_step, float damping,
                          __global float *weights, __global float *change) {
    const int k = get_global_id(0), j = get_global_id(1), i = get_global_id(2);
    const int nk = get_global_size(0), nj = get_global_size(1), ni = get_global_size(2);
    const int voxel = (i * nj + j) * nk + k, size = ni * nj * nk;
    if (i == 0 || j == 0 || k == 0 || i == ni - 1 || j == nj - 1 || k == nk - 1 || !inside[voxel]) return;

    float a[PATCH], rate[PATCH], w_sq[VISITS];
    for (int n = 0; n < PATCH; n++) {
        a[n] = initial[neighbour(voxel, n, nj, nk)];
        rate[n] = 0.0f;
    }
    bool moving = true;
    for (int iteration = 0;; iteration++) {
        for (int t = 0; t < VISITS; t++) {
            float misfit = 0.0f;
            for (int n = 0; n < PATCH; n++) {
                float residual = series[t * size + neighbour(voxel, n, nj, nk)] - a[n] * exp(rate[n] * tau[t]);
                misfit += residual * residual;
            }
            w_sq[t] = 1.0f / (1.0f + misfit / (f * f));  // Eq 5.
        }
        if (!moving || iteration == MAX_ITERATIONS) break;
        moving = false;
        for (int n = 0; n < PATCH; n++) {
            float3 curvature = 0.0f;
            float2 slope = 0.0f;
            for (int t = 0; t < VISITS; t++) {
                float time = tau[t], growth = exp(rate[n] * time), trust = w_sq[t] * w_sq[t];
                float residual = series[t * size + neighbour(voxel, n, nj, nk)] - a[n] * growth;
                curvature += trust * growth * growth * (float3)(1.0f, time, time * time);
                slope += trust * growth * residual * (float2)(1.0f, time);
            }
            float mean_time = curvature.y / curvature.x, mean_residual = slope.x / curvature.x;
            float variance = fmax(curvature.z / curvature.x - mean_time * mean_time, 0.0f);
            float covariance = slope.y / curvature.x - mean_time * mean_residual;
            float wanted = a[n] * covariance / (a[n] * a[n] * variance + damping);
            wanted = clamp(wanted, -max_rate_step, max_rate_step);
            float rate_step = clamp(rate[n] + wanted, -max_rate, max_rate) - rate[n];
            float shift = mean_residual - a[n] * rate_step * mean_time;
            moving |= fabs(shift) + fabs(a[n] * rate_step) > tolerance * f;
            a[n] += shift;
            rate[n] += rate_step;
        }
    }
    for (int t = 0; t < VISITS; t++) {
        float w = sqrt(w_sq[t]), fitted = a[CENTRE] * exp(rate[CENTRE] * tau[t]);
        weights[t * size + voxel] = w;
        change[t * size + voxel] = w * (fitted - series[t * size + voxel]);  // Eq 4, less y.
    }
}
