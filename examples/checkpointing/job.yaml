# A Job that saves its work after every 30 minutes and goes on from there, so that it may be paused.
# Its "training" is a sum. The policy needs `pausing: {}`, and the chart `eviction: true`.
apiVersion: batch/v1
kind: Job
metadata:
  name: train
spec:
  template:
    metadata:
      annotations:
        stowage.dev/checkpoint-interval: 30m
        stowage.dev/restart-cost: 1m
    spec:
      schedulerName: stowage
      restartPolicy: Never
      containers:
        - name: main
          image: busybox
          env:
            - {name: CHECKPOINT, value: /work/checkpoint}
            - {name: STEP_SECONDS, value: "60"}
            - {name: SAVE_EVERY, value: "30"}
            - {name: STEPS, value: "120"}
          command:
            - sh
            - -ec
            - |
              trap 'exit 143' TERM
              step=0 sum=0
              if [ -f "$CHECKPOINT" ]; then read -r step sum < "$CHECKPOINT"; fi
              echo "starting from step $step"
              while [ "$step" -lt "$STEPS" ]; do
                sleep "$STEP_SECONDS" & wait $!
                step=$((step + 1))
                sum=$((sum + step * step))
                if [ $((step % SAVE_EVERY)) -eq 0 ]; then
                  # A rename is atomic, so a pause never leaves half a checkpoint.
                  echo "$step $sum" > "$CHECKPOINT.new"
                  mv "$CHECKPOINT.new" "$CHECKPOINT"
                  echo "saved step $step"
                fi
              done
              echo "the sum is $sum"
          volumeMounts:
            - {name: work, mountPath: /work}
          resources:
            limits: {nvidia.com/gpu: 1}
      volumes:
        - name: work
          persistentVolumeClaim: {claimName: train}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: train
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}
