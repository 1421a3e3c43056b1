// Joint label fusion: the twin of the kernels in fusion.py, one work item for each voxel.

__kernel void weigh(__global const float *volumes, __global const float *means, __global const float *scales,
                    int size, __global const int *voxels, __global const int *patch, __global const int *search,
                    float ridge, __global float *weights, __global int *shifts)
{
    const int n = get_global_id(0), at = voxels[n];
    int best[ATLASES];
    float system[ATLASES][ATLASES + 1], errors[ATLASES];
    for (int a = 0; a < ATLASES; a++) {
        const int base = (a + 1) * size + at;
        float best_match = -1e30f;
        best[a] = base;
        for (int s = 0; s < SEARCH; s++) {
            float match = 0.0f;
            for (int p = 0; p < PATCH; p++)
                match += (volumes[at + patch[p]] - means[at]) * volumes[base + search[s] + patch[p]];
            match *= scales[base + search[s]];
            if (match > best_match) {
                best_match = match;
                best[a] = base + search[s];
            }
        }
        shifts[n * ATLASES + a] = best[a] - base;
        for (int b = 0; b <= a; b++)
            system[a][b] = 0.0f;
    }
    for (int p = 0; p < PATCH; p++) {
        const float target = (volumes[at + patch[p]] - means[at]) * scales[at];
        for (int a = 0; a < ATLASES; a++) {
            errors[a] = fabs((volumes[best[a] + patch[p]] - means[best[a]]) * scales[best[a]] - target);
            for (int b = 0; b <= a; b++)
                system[a][b] += errors[a] * errors[b];
        }
    }
    for (int a = 0; a < ATLASES; a++) {
        for (int b = 0; b <= a; b++)
            system[a][b] = system[b][a] = pown(system[a][b] / PATCH, 2);
        system[a][a] += ridge;
        system[a][ATLASES] = 1.0f;
    }
    for (int a = 0; a < ATLASES; a++)
        for (int b = 0; b < ATLASES; b++) {
            const float factor = b == a ? 0.0f : system[b][a] / system[a][a];
            for (int c = a; c <= ATLASES; c++)
                system[b][c] -= factor * system[a][c];
        }
    float total = 0.0f;
    for (int a = 0; a < ATLASES; a++)
        total += system[a][ATLASES] / system[a][a];
    for (int a = 0; a < ATLASES; a++)
        weights[n * ATLASES + a] = system[a][ATLASES] / system[a][a] / total;
}

__kernel void vote(__global const float *votes, int size, __global const int *voxels, __global const int *rows,
                   __global const int *voters, __global const float *weights, __global const int *shifts,
                   __global float *fused)
{
    const int n = get_global_id(0), channel = get_global_id(1), channels = get_global_size(1), at = voxels[n];
    float total = 0.0f;
    int count = 0;
    for (int v = 0; v < VOTERS; v++) {
        const int row = rows[at + voters[v]];
        if (row < 0)
            continue;
        count++;
        for (int a = 0; a < ATLASES; a++)
            total += weights[row * ATLASES + a] * votes[(a * channels + channel) * size + at + shifts[row * ATLASES + a]];
    }
    fused[channel * get_global_size(0) + n] = total / count;
}
