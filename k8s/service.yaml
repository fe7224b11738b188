apiVersion: v1
kind: Service
metadata:
  name: allocator
spec:
  selector:
    app.kubernetes.io/name: allocator
  ports:
    - {name: http, port: 9464, targetPort: http}
