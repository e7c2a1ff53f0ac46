"""What runs on the device, as plain functions that `gpu_pricing.cuda.linking` compiles for a target."""
