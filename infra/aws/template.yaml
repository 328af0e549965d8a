AWSTemplateFormatVersion: "2010-09-09"
Description: blobferry on Lambda and SQS. See docs/deploy-aws.md.

Parameters:
  CodeBucket:
    Type: String
    Description: The bucket that holds the package, in this region.
  CodeKey:
    Type: String
    Description: The key of blobferry-lambda.zip with blobferry.yaml added.
  AzureTenantId:
    Type: String
    Default: ""
    Description: For workload identity federation, which needs no secret. The Entra ID tenant.
  AzureClientId:
    Type: String
    Default: ""
    Description: For workload identity federation. The application or managed identity that trusts the function's role.
  AzureConnectionArn:
    Type: String
    Default: ""
    Description: Without federation. The ARN of a Secrets Manager secret that holds a storage connection string.
  CheckpointAccount:
    Type: String
    Default: ""
    AllowedPattern: "[a-z0-9]{0,24}"
    Description: The name of the Azure storage account that keeps runs, pauses, recovery points and checkpoints. Empty for none.
  SourceBucketArns:
    Type: CommaDelimitedList
    Default: ""
    Description: The buckets to copy from.
  SourceKeyArns:
    Type: CommaDelimitedList
    Default: ""
    Description: The KMS keys that encrypt those buckets' objects.
  QueueName:
    Type: String
    Default: blobferry
    AllowedPattern: "[A-Za-z0-9_-]{1,73}"
    ConstraintDescription: must be a standard queue's name, since FIFO queues cannot delay a message
    Description: The work queue's name. A new one makes new queues, and leaves the old ones with their jobs.
  ResultsQueueName:
    Type: String
    Default: ""
    AllowedPattern: "[A-Za-z0-9_-]{0,80}"
    Description: A queue for one result for each finished job. Empty for none.
  ReplyQueueArns:
    Type: CommaDelimitedList
    Default: ""
    Description: The existing queues of allow.reply, in this account and region.
  AlarmEmail:
    Type: String
    Default: ""
    Description: Who is told when an alarm goes off.
  MaximumConcurrency:
    Type: Number
    Default: 20
    MinValue: 2
    MaxValue: 1000
    Description: The limit on invocations at once, each of up to 10 messages.
  BulkConcurrency:
    Type: Number
    Default: 10
    MinValue: 2
    MaxValue: 1000
    Description: The limit on invocations at once for backfills, which have a queue of their own.
  LagAlarmSeconds:
    Type: Number
    Default: 60
    MinValue: 1
    Description: The lag from an event to its copy, at the 95th percentile, above which an alarm goes off.
  LogLevel:
    Type: String
    Default: info
    AllowedValues: [debug, info, warn, error]
    Description: The least level that is logged.

Rules:
  WayIntoAzure:
    RuleCondition: !Equals [!Ref AzureConnectionArn, ""]
    Assertions:
      - Assert: !And
          - !Not [!Equals [!Ref AzureTenantId, ""]]
          - !Not [!Equals [!Ref AzureClientId, ""]]
        AssertDescription: Set AzureTenantId and AzureClientId, or AzureConnectionArn.

Conditions:
  Federated: !And
    - !Not [!Equals [!Ref AzureTenantId, ""]]
    - !Not [!Equals [!Ref AzureClientId, ""]]
  HasSecret: !Not [!Equals [!Ref AzureConnectionArn, ""]]
  HasCheckpoints: !Not [!Equals [!Ref CheckpointAccount, ""]]
  HasBuckets: !Not [!Equals [!Join ["", !Ref SourceBucketArns], ""]]
  HasKeys: !Not [!Equals [!Join ["", !Ref SourceKeyArns], ""]]
  HasResults: !Not [!Equals [!Ref ResultsQueueName, ""]]
  HasReplies: !Not [!Equals [!Join ["", !Ref ReplyQueueArns], ""]]
  HasEmail: !Not [!Equals [!Ref AlarmEmail, ""]]

Resources:
  # A new QueueName replaces these three queues. The old ones are kept, since they may hold jobs.
  WorkQueue:
    Type: AWS::SQS::Queue
    UpdateReplacePolicy: Retain
    DeletionPolicy: Delete
    Properties:
      QueueName: !Ref QueueName
      MessageRetentionPeriod: 1209600 # 14 days, the most SQS allows.
      VisibilityTimeout: 1800 # Six times the function's time-out, which leaves room for throttled invocations.
      SqsManagedSseEnabled: true
      # Being a dead-letter queue is also what lets start-message-move-task send failed jobs back.
      RedrivePolicy:
        deadLetterTargetArn: !GetAtt FailedQueue.Arn
        maxReceiveCount: 5

  BulkQueue:
    Type: AWS::SQS::Queue
    UpdateReplacePolicy: Retain
    DeletionPolicy: Delete
    Properties:
      QueueName: !Sub ${QueueName}-bulk
      MessageRetentionPeriod: 1209600
      VisibilityTimeout: 1800
      SqsManagedSseEnabled: true
      RedrivePolicy:
        deadLetterTargetArn: !GetAtt FailedQueue.Arn
        maxReceiveCount: 5

  FailedQueue:
    Type: AWS::SQS::Queue
    UpdateReplacePolicy: Retain
    DeletionPolicy: RetainExceptOnCreate # It is the only record of what was not copied.
    Properties:
      QueueName: !Sub ${QueueName}-failed
      MessageRetentionPeriod: 1209600
      SqsManagedSseEnabled: true

  ResultsQueue:
    Type: AWS::SQS::Queue
    Condition: HasResults
    Properties:
      QueueName: !Ref ResultsQueueName
      MessageRetentionPeriod: 1209600
      SqsManagedSseEnabled: true

  ObjectCreatedRule:
    Type: AWS::Events::Rule
    Condition: HasBuckets
    Properties:
      Description: New objects for blobferry, from buckets that have EventBridge notifications on.
      EventPattern:
        source: [aws.s3]
        detail-type: [Object Created]
        resources: !Ref SourceBucketArns
      Targets:
        - Id: work
          Arn: !GetAtt WorkQueue.Arn
          DeadLetterConfig:
            Arn: !GetAtt FailedQueue.Arn

  HourlyRule:
    Type: AWS::Events::Rule
    Properties:
      Description: Has blobferry start the backfills that its rules' backfillEvery asks for, and read the change feeds that they follow.
      ScheduleExpression: cron(0 * * * ? *)
      Targets:
        - Id: work
          Arn: !GetAtt WorkQueue.Arn

  FiveMinuteRule:
    Type: AWS::Events::Rule
    Condition: HasCheckpoints
    Properties:
      Description: Has blobferry read the change feeds that its rules follow, check each rule's rpo and brake, and expire histories.
      ScheduleExpression: rate(5 minutes)
      Targets:
        - Id: work
          Arn: !GetAtt WorkQueue.Arn
          Input: '{"follow": "all"}'

  WorkQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref WorkQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: FromEventBridge
            Effect: Allow
            Principal: { Service: events.amazonaws.com }
            Action: sqs:SendMessage
            Resource: !GetAtt WorkQueue.Arn
            Condition:
              ArnEquals:
                "aws:SourceArn":
                  - !GetAtt HourlyRule.Arn
                  - !If [HasCheckpoints, !GetAtt FiveMinuteRule.Arn, !Ref "AWS::NoValue"]
                  - !If [HasBuckets, !GetAtt ObjectCreatedRule.Arn, !Ref "AWS::NoValue"]
          - !If
            - HasBuckets
            - Sid: FromBucketNotifications
              Effect: Allow
              Principal: { Service: s3.amazonaws.com }
              Action: sqs:SendMessage
              Resource: !GetAtt WorkQueue.Arn
              Condition:
                ArnEquals: { "aws:SourceArn": !Ref SourceBucketArns }
                StringEquals: { "aws:SourceAccount": !Ref "AWS::AccountId" }
            - !Ref AWS::NoValue

  FailedQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Condition: HasBuckets
    Properties:
      Queues: [!Ref FailedQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: FromEventBridge
            Effect: Allow
            Principal: { Service: events.amazonaws.com }
            Action: sqs:SendMessage
            Resource: !GetAtt FailedQueue.Arn
            Condition:
              ArnEquals: { "aws:SourceArn": !GetAtt ObjectCreatedRule.Arn }

  Logs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}
      RetentionInDays: 30

  Role:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: { Service: lambda.amazonaws.com }
            Action: sts:AssumeRole
      Policies:
        - PolicyName: blobferry
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Sid: Log
                Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt Logs.Arn
              - Sid: Receive
                Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: [!GetAtt WorkQueue.Arn, !GetAtt BulkQueue.Arn]
              - Sid: Send
                Effect: Allow
                Action: [sqs:GetQueueUrl, sqs:SendMessage]
                Resource:
                  - !GetAtt WorkQueue.Arn
                  - !GetAtt BulkQueue.Arn
                  - !GetAtt FailedQueue.Arn
                  - !If [HasResults, !GetAtt ResultsQueue.Arn, !Ref "AWS::NoValue"]
              - !If
                - HasReplies
                - Sid: Reply
                  Effect: Allow
                  Action: [sqs:GetQueueUrl, sqs:SendMessage]
                  Resource: !Ref ReplyQueueArns
                - !Ref AWS::NoValue
              - !If
                - HasBuckets
                # Without ListBucket, S3 also answers 403 for a missing object instead of 404.
                - Sid: ListSources
                  Effect: Allow
                  Action: s3:ListBucket
                  Resource: !Ref SourceBucketArns
                - !Ref AWS::NoValue
              - !If
                - HasBuckets
                - Sid: ReadSources
                  Effect: Allow
                  Action: [s3:GetObject, s3:GetObjectVersion]
                  # Appends /* to each ARN.
                  Resource: !Split [",", !Sub ["${Arns}/*", { Arns: !Join ["/*,", !Ref SourceBucketArns] }]]
                - !Ref AWS::NoValue
              - !If
                - HasKeys
                - Sid: DecryptSources
                  Effect: Allow
                  Action: kms:Decrypt
                  Resource: !Ref SourceKeyArns
                  Condition:
                    StringLike: { "kms:ViaService": s3.*.amazonaws.com }
                - !Ref AWS::NoValue
              - !If
                - Federated
                - Sid: SignInToAzure
                  Effect: Allow
                  Action: sts:GetWebIdentityToken
                  Resource: "*" # The conditions are what narrows it.
                  Condition:
                    ForAllValues:StringEquals: { "sts:IdentityTokenAudience": "api://AzureADTokenExchange" }
                    "Null": { "sts:IdentityTokenAudience": "false" }
                    NumericLessThanEquals: { "sts:DurationSeconds": 300 }
                    StringEquals: { "sts:SigningAlgorithm": RS256 }
                - !Ref AWS::NoValue

  Function:
    Type: AWS::Lambda::Function
    Properties:
      FunctionName: !Ref AWS::StackName
      Runtime: provided.al2023
      Architectures: [x86_64]
      Handler: bootstrap
      Code:
        S3Bucket: !Ref CodeBucket
        S3Key: !Ref CodeKey
      Role: !GetAtt Role.Arn
      MemorySize: 256
      Timeout: 300 # A step takes at most 4 minutes.
      # A pending copy polls by sending itself messages, and loop detection would end that after about 16.
      RecursiveLoop: Allow
      LoggingConfig:
        LogGroup: !Ref Logs
      Environment:
        Variables:
          BLOBFERRY_QUEUE: !GetAtt WorkQueue.QueueName
          BLOBFERRY_RESULTS_QUEUE: !If [HasResults, !GetAtt ResultsQueue.QueueName, !Ref "AWS::NoValue"]
          BLOBFERRY_LOG_LEVEL: !Ref LogLevel
          AzureWebJobsStorage__accountName: !If [HasCheckpoints, !Ref CheckpointAccount, !Ref "AWS::NoValue"]
          AZURE_TENANT_ID: !If [Federated, !Ref AzureTenantId, !Ref "AWS::NoValue"]
          AZURE_CLIENT_ID: !If [Federated, !Ref AzureClientId, !Ref "AWS::NoValue"]
          AZURE_STORAGE_CONNECTION_STRING: !If
            - HasSecret
            - !Sub "{{resolve:secretsmanager:${AzureConnectionArn}}}"
            - !Ref AWS::NoValue

  Trigger:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref Function
      EventSourceArn: !GetAtt WorkQueue.Arn
      BatchSize: 10
      FunctionResponseTypes: [ReportBatchItemFailures]
      ScalingConfig:
        MaximumConcurrency: !Ref MaximumConcurrency

  BulkTrigger:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref Function
      EventSourceArn: !GetAtt BulkQueue.Arn
      BatchSize: 10
      FunctionResponseTypes: [ReportBatchItemFailures]
      ScalingConfig:
        MaximumConcurrency: !Ref BulkConcurrency

  AlarmTopic:
    Type: AWS::SNS::Topic

  AlarmSubscription:
    Type: AWS::SNS::Subscription
    Condition: HasEmail
    Properties:
      TopicArn: !Ref AlarmTopic
      Protocol: email
      Endpoint: !Ref AlarmEmail

  FailedJobsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: !Sub ${QueueName}-failed holds jobs that blobferry gave up. SQS deletes them after 14 days.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions:
        - { Name: QueueName, Value: !GetAtt FailedQueue.QueueName }
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  FunctionErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The function cannot start, or crashes. Its log gives the reason.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions:
        - { Name: FunctionName, Value: !Ref Function }
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  # A copy that had to be polled is left out: its lag is the service's time to move the bytes.
  LagMetric:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref Logs
      FilterPattern: '{ $.msg = "job finished" && $.outcome = "copied" && $.lagMs > 0 && $.polls = 0 }'
      MetricTransformations:
        - { MetricNamespace: !Sub "blobferry/${AWS::StackName}", MetricName: Lag, MetricValue: $.lagMs, Unit: Milliseconds }

  LagAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: !Sub Events took over ${LagAlarmSeconds} seconds to be copied, at the 95th percentile.
      Metrics:
        - { Id: seconds, Expression: lag / 1000 }
        - Id: lag
          ReturnData: false
          MetricStat:
            Metric: { Namespace: !Sub "blobferry/${AWS::StackName}", MetricName: Lag }
            Period: 300
            Stat: p95
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: !Ref LagAlarmSeconds
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  # These lines show the jobs that have not ended, and so have no lag yet.
  LateMetric:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref Logs
      FilterPattern: '{ $.msg = "job is slow" || $.msg = "account is sick" }'
      MetricTransformations:
        - { MetricNamespace: !Sub "blobferry/${AWS::StackName}", MetricName: Late, MetricValue: "1" }

  LateAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A job is unfinished warnAfter after its event, or an account is sick. The log line gives the reason.
      Namespace: !Sub blobferry/${AWS::StackName}
      MetricName: Late
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  RpoMetric:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref Logs
      FilterPattern: '{ $.msg = "the recovery point is older than the rpo" }'
      MetricTransformations:
        - { MetricNamespace: !Sub "blobferry/${AWS::StackName}", MetricName: RpoMissed, MetricValue: "1" }

  RpoAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A rule's replica is not known to be complete up to its rpo. The log line names the rule. See blobferry status RULE.
      Namespace: !Sub blobferry/${AWS::StackName}
      MetricName: RpoMissed
      Statistic: Sum
      Period: 900
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  BrakeMetric:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref Logs
      FilterPattern: '{ $.msg = "the brake has paused the rule" }'
      MetricTransformations:
        - { MetricNamespace: !Sub "blobferry/${AWS::StackName}", MetricName: BrakeTripped, MetricValue: "1" }

  BrakeAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A rule has reached a limit of its pauseAfter, and holds its deletes and overwrites. The log line names the rule. See blobferry status RULE.
      Namespace: !Sub blobferry/${AWS::StackName}
      MetricName: BrakeTripped
      Statistic: Sum
      Period: 900
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

Outputs:
  RoleArn:
    Description: The subject of the federated credential in Entra ID.
    Value: !GetAtt Role.Arn
  WorkQueueUrl:
    Value: !Ref WorkQueue
  WorkQueueArn:
    Value: !GetAtt WorkQueue.Arn
  ResultsQueueUrl:
    Condition: HasResults
    Value: !Ref ResultsQueue
  FailedQueueUrl:
    Value: !Ref FailedQueue
  FailedQueueArn:
    Value: !GetAtt FailedQueue.Arn
  CheckpointAccountName:
    Condition: HasCheckpoints
    Value: !Ref CheckpointAccount
  AlarmTopicArn:
    Value: !Ref AlarmTopic
