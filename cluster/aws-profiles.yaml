# The instance profiles that cluster/launcher.yaml names. Create them once for a bucket of yours:
#     aws cloudformation deploy --template-file cluster/aws-profiles.yaml --stack-name tadist \
#         --capabilities CAPABILITY_NAMED_IAM --parameter-overrides Bucket=BUCKET
# Ray's default gives workers no profile, and gives the head no right to pass one on to them.
AWSTemplateFormatVersion: "2010-09-09"
Parameters:
  Bucket:
    Type: String
    Description: The S3 bucket with the models and the run folders.

Resources:
  WorkerRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Principal: { Service: ec2.amazonaws.com }, Action: "sts:AssumeRole" }
      Policies:
        - PolicyName: read-models
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: ["s3:GetObject", "s3:ListBucket"]
                Resource:
                  - !Sub arn:${AWS::Partition}:s3:::${Bucket}
                  - !Sub arn:${AWS::Partition}:s3:::${Bucket}/*

  HeadRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Principal: { Service: ec2.amazonaws.com }, Action: "sts:AssumeRole" }
      ManagedPolicyArns:
        - !Sub arn:${AWS::Partition}:iam::aws:policy/AmazonEC2FullAccess # for the autoscaler
      Policies:
        - PolicyName: keep-runs-and-start-workers
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action:
                  - s3:AbortMultipartUpload
                  - s3:DeleteObject
                  - s3:GetObject
                  - s3:ListBucket
                  - s3:PutObject
                Resource:
                  - !Sub arn:${AWS::Partition}:s3:::${Bucket}
                  - !Sub arn:${AWS::Partition}:s3:::${Bucket}/*
              - { Effect: Allow, Action: "iam:PassRole", Resource: !GetAtt WorkerRole.Arn }

  WorkerProfile:
    Type: AWS::IAM::InstanceProfile
    Properties: { InstanceProfileName: tadist-worker, Roles: [!Ref WorkerRole] }

  HeadProfile:
    Type: AWS::IAM::InstanceProfile
    Properties: { InstanceProfileName: tadist-head, Roles: [!Ref HeadRole] }
